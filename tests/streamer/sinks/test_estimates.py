"""A replay makes rolling estimates only for whoever may use them."""

import asyncio
import math

import pytest

from replay.simulator import SimulatedSleeper
from streamer.config.loading import load_config
from streamer.runtime.bed import Bed
from streamer.runtime.outputs import Resources
from streamer.runtime.running import claim_folder, start_beds
from streamer.sinks.sink import Sink
from streamer.sources.recording import RecordingSource


class Heard(Sink):
    name = "test"

    def __init__(self, reads_estimates):
        self.reads_estimates, self.events = reads_estimates, []

    def offer(self, events):
        self.events += [{**event, "night": None, "time": None} for event in events]


def replayed(*, reads_estimates=False, mqtt="off", **keys):
    async def run():
        config = load_config(mqtt=mqtt, **keys)
        source = RecordingSource(SimulatedSleeper(0, 90), title="", speed=math.inf)
        async with Resources() as stack:
            bed = Bed(config, source, claim_folder(config, stack, live=False))
            await start_beds([bed], stack)
            bed.sinks.append(heard := Heard(reads_estimates))
            await bed.run()
        return heard.events

    return asyncio.run(run())


def is_rolling(event):
    return event["type"] == "estimate" and event["t"] % 30 > 0


@pytest.mark.parametrize("mqtt", ["off", {"url": "embedded:0", "subscriber_wait_s": 0}])
def test_with_nobody_to_read_them_they_are_spared_and_all_else_stays(mqtt):
    every = replayed(reads_estimates=True)
    assert sum(map(is_rolling, every)) == 10
    assert replayed(mqtt=mqtt) == [event for event in every if not is_rolling(event)]


def test_a_night_folder_and_a_rule_get_them(tmp_path):
    rule = {"name": "rem", "stage": "REM", "on": "estimate"}
    for keys in ({"out": tmp_path / "night"}, {"alerts": [rule]}):
        assert sum(map(is_rolling, replayed(**keys))) == 10
