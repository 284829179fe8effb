"""Triggers, as a pseudo-terminal receives them."""

import asyncio
import time

import pytest

from processors.errors import InputError
from replay.simulator import SimulatedSleeper
from streamer import Night, load_config
from streamer.events.event import Event
from streamer.runtime.firing import fire
from streamer.setup.checks.computer import check_triggers
from streamer.sinks.trigger import TriggerSink
from tests.support.cueing import run_bed
from tests.support.publishing import until
from tests.support.trigger_box import TriggerBox, alert

CUE = {"name": "a", "trigger": "interval", "interval_s": 1, "code": 10}
RULE = {"name": "r", "stage": "REM", "code": 255}


@pytest.fixture
def box():
    with TriggerBox() as plugged_in:
        yield plugged_in


def config_for(port, cue=CUE, out=None, **cueing):
    cueing |= {"trigger_port": port, "arousal_ratio": 1000, "resume_after_s": 0}
    return load_config(mqtt="off", cues=[cue], alerts=[RULE], cueing=cueing, out=out)


def test_pulses_wait_for_their_moment_and_overlapping_ones_stay_apart(box):
    async def send():
        async with TriggerSink(config_for(box.port, trigger_ms=30)) as sink:
            due = time.perf_counter() + 0.2
            for code, later_s in (13, 0.001), (7, 0), (7, 0):
                assert sink.send("a", code, due + later_s) is None
            await until(lambda: len(box.heard) > 5)
        return due

    due = asyncio.run(send())
    box.expect(0, 7, 0, 7, 0, 13, 0)
    assert all(at >= due + 0.03 * place for place, (at, _) in enumerate(box.heard[1:]))


def test_no_trigger_follows_a_stop_or_a_stale_alert(box):
    async def send():
        async with TriggerSink(config_for(box.port)) as sink:
            for state in ("arousal", "paused"):
                sink.send("a", 1, time.perf_counter() + 0.3)
                sink.offer([Event(type="status", cues={"a": state})])
            sink.offer([alert("r", age_s=61), alert("r", state="cleared"), alert("r")])

    asyncio.run(send())
    box.expect(0, 255, 0)


@pytest.mark.parametrize(
    ("cueing", "of_a_sham"),
    [
        ({}, []),
        ({"blind": True}, []),
        ({"sham_code_offset": 100}, [110, 0]),
        ({"blind": True, "sham_code_offset": 0}, [10, 0]),
    ],
)
def test_a_sham_has_a_trigger_only_if_that_is_asked_for(cueing, of_a_sham, box, tmp_path):
    config = config_for(box.port, CUE | {"sham_share": 0.5}, tmp_path / "night", **cueing)
    asyncio.run(run_bed(config, SimulatedSleeper(duration_s=12), chunk_s=0.1))
    with Night(config.out) as night:
        cues = list(night.events("cue"))
    assert {(cue["sham"], cue["delivered"]) for cue in cues} == {(True, False), (False, True)}
    box.expect(0, *(level for cue in cues for level in (of_a_sham if cue["sham"] else [10, 0])))


def test_a_rehearsal_needs_no_port_and_a_night_does(tmp_path, caplog):
    config = config_for(str(tmp_path / "none"))
    assert asyncio.run(run_bed(config, SimulatedSleeper(duration_s=5), act=False))
    assert "the trigger of r is withheld" in caplog.text
    with pytest.raises(InputError, match=r"trigger port .*none cannot be opened"):
        asyncio.run(run_bed(config, SimulatedSleeper(duration_s=5)))


def test_an_unplugged_port_is_told_of_and_opened_again(box, caplog):
    async def send():
        async with TriggerSink(config_for(box.port)) as sink:
            box.expect(0)
            box.unplug()
            await until(lambda: not sink.state()[0])
            assert sink.send("a", 1, None) == "trigger failed"
            box.plug_in()
            await until(lambda: sink.send("a", 2, None) is None)

    asyncio.run(send())
    box.expect(0, 0, 2, 0)
    assert caplog.text.count("The trigger port has failed") == 1


@pytest.mark.parametrize(("code", "cueing"), [(256, {}), (200, {"sham_code_offset": 56})])
def test_a_code_must_fit_a_byte_only_if_there_is_a_port(code, cueing):
    load_config(cues=[CUE | {"code": code}], cueing=cueing)
    with pytest.raises(InputError, match="would send 256"):
        config_for("COM3", CUE | {"code": code}, **cueing)


@pytest.mark.parametrize(("name", "code"), [("a", 10), ("r", 255)])
def test_fire_sends_the_code(name, code, box):
    asyncio.run(fire(config_for(box.port), name, hold_s=0, wait_s=0))
    box.expect(0, code, 0)


def test_doctor_finds_a_port_that_is_missing_or_that_two_beds_want(box, tmp_path):
    configs = map(config_for, (box.port, box.port, str(tmp_path / "none")))
    assert [each.state for each in check_triggers(list(configs))] == ["ok", "failed", "failed"]
