import json

import numpy as np
import pytest
from jsonschema import Draft202012Validator
from typer.testing import CliRunner

from processors.errors import InputError
from processors.signals import Marker
from streamer.cli import app
from streamer.config.loading import load_config
from streamer.engine.monitor import Monitor
from streamer.engine.session import Session
from streamer.events.commands import Answer
from streamer.events.results import Health
from streamer.events.schema import CUSTOM, event_schema, event_types
from tests.support.eyes import RATE_HZ, looking
from tests.support.needs import ROOT
from tests.support.nights import simulated


class Mine:
    name = "mine"

    def epoch(self, epoch):
        return {"index": epoch.index}


@pytest.fixture(scope="module")
def events():
    """EEG and ECG with a gap, an alert, a marker and a health report, as they are sent."""
    streams, signals = simulated(1020, sensors=True)
    rule = {"name": "any", "stage": ["W", "sleep"], "topic": "lamp", "payload": "on"}
    cue = {"name": "tick", "trigger": "interval", "sound": "pink"}
    config = load_config(
        hop_s=30,
        alerts=[rule],
        cues=[cue],
        channels={"eeg": ["C4-M1"], "eog": ["EOG", "C3-M2"]},
        eye_movements={"min_amplitude_uv": 10},
        heart={"features": True},
    )
    monitor = Monitor(
        streams, config, processors=[Mine()], session=Session(reference=["W"], live=True)
    )
    made = [monitor.status(), monitor.last_will(), *monitor.feed(Marker("notes", 3.0, "hello"))]
    for name, (samples, times_s) in signals.items():
        if name == "EEG":
            left_uv = looking({5: "LRLR"})
            left_uv = np.interp(times_s, np.arange(len(left_uv)) / RATE_HZ, left_uv, right=0)
            samples = samples + np.outer(left_uv, [-2, 0, 2, 0])
        kept = np.flatnonzero((times_s < 50) | (times_s > 95))
        made += monitor.push(name, samples[kept], times_s[kept])
    made.append(monitor.envelope.wrap("command", 1020, Answer("stop", "mqtt", "done")))
    made += monitor.report_health(Health(0.1, monitor.inputs.real_rates_hz(), None, 1e4, False))
    return [json.loads(event.json) for event in made + monitor.finish()]


def test_real_output_has_exactly_the_fields_of_its_schema(events):
    assert {event["type"] for event in events} == {*event_types(), "x_mine"} - {CUSTOM}
    assert any(event.get("stage") == "unknown" for event in events)
    for kind in {event["type"] for event in events}:
        schema = event_schema(kind) | {"additionalProperties": kind == "x_mine"}
        Draft202012Validator.check_schema(schema)
        validator = Draft202012Validator(schema)
        for event in events:
            if event["type"] == kind:
                validator.validate(event)


def test_the_commands_schema_takes_every_type_and_no_broken_event(events):
    validator = Draft202012Validator(json.loads(CliRunner().invoke(app, ["schema"]).stdout))
    one_of_each = {event["type"]: event for event in events}
    assert all(map(validator.is_valid, one_of_each.values()))
    stage = one_of_each["stage"]
    for change in ({"stage": "N5"}, {"epoch": -1}, {"v": 2}, {"type": "beat"}, {"basis": None}):
        assert not validator.is_valid(stage | change)
    assert not validator.is_valid({key: stage[key] for key in stage.keys() - {"reason"}})


def test_an_unknown_type_is_told_the_known_ones():
    with pytest.raises(InputError, match="stage, estimate"):
        event_schema("stages")


@pytest.mark.parametrize("kind", event_types())
def test_the_manual_names_every_field(kind):
    manual = (ROOT / "docs" / "events.md").read_text("utf-8")
    names = [kind, *event_schema(kind)["properties"]]
    assert [name for name in names if f"`{name}`" not in manual] == []
