"""The main ways through the program, with nothing that only Linux has."""

import json
import re
import urllib.request

import pytest

from tests.support.devices import unique
from tests.support.mosquitto import free_port
from tests.support.program import Program, finished

QUIET = ("--jsonl", "--hop", 30)


def stages(program):
    return [(e["bed"], e["stage"]) for e in program.events if e["type"] == "stage"]


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    """A simulated night's folder, and its stages."""
    path = tmp_path_factory.mktemp("Müller's nights") / "night"
    demo = finished(
        "demo", "--speed", "max", "--duration", 900, "--out", path, "--mqtt", "off", *QUIET
    )
    assert len(stages(demo)) == 30
    return path, stages(demo)


def test_a_night_is_replayed_reported_exported_and_read_back(night, tmp_path):
    path, staged = night
    assert stages(finished("replay", path, "--speed", "max", "--mqtt", "off", *QUIET)) == staged
    finished("trends", path.parent)
    assert "Total sleep" in (path / "report.html").read_text("utf-8")
    finished("export", path, "--bids", tmp_path / "bids", "--subject", "01")
    finished("batch", tmp_path / "bids", "--out", tmp_path / "study")
    assert "sub-01" in (tmp_path / "study" / "nights.csv").read_text("utf-8-sig")


def test_a_live_night_reaches_the_broker_and_the_browser_and_is_stopped(night, tmp_path):
    name, broker = unique("amp"), tmp_path / "broker.toml"
    broker.write_text(f'bed = "{name}"\nmqtt.url = "embedded:{free_port()}"')
    flags = ("--config", broker, "--out", tmp_path / "live", "--web", 0, "--wait", 100, *QUIET)
    with (
        Program("play", night[0], "--name", name, "--speed", 20),
        Program("run", "--lsl", name, *flags) as run,
    ):
        run.wait_for("stage", epoch=1)
        heard = finished("listen", "stage", "--count", 1, "--config", broker)
        assert name in heard.out + json.dumps(heard.events)
        with urllib.request.urlopen(re.search(r"http://\S+/", run.err)[0]) as page:
            assert b"somnostream" in page.read()
        finished("stop", "--bed", name)
        assert run.wait() == 0
    assert stages(run)[:2] == [(name, stage) for _, stage in night[1][:2]]


def test_a_ward_of_boards_runs_in_processes(tmp_path):
    beds = "".join(f'[[beds]]\nbed = "{unique("bed")}"\ndevice = "synthetic"\n' for _ in range(2))
    (tmp_path / "ward.toml").write_text(beds)
    flags = ("--config", "ward.toml", "--mqtt", "off", "--duration", 2, *QUIET)
    ward = finished("run", *flags, cwd=tmp_path)
    assert len({e["bed"] for e in ward.events if e["type"] == "status" and e["channels"]}) == 2
    assert len(list(tmp_path.glob("nights/*/signals.xdf"))) == 2
