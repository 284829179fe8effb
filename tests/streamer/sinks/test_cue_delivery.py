"""Cues reach real brokers and LSL inlets at once or never, and the night says which."""

import asyncio
import contextlib
import json
import re
import time
from pathlib import Path

import pylsl
import pytest

from processors.errors import InputError
from replay.simulator import SimulatedSleeper
from streamer import Night, load_config
from streamer.engine.guard import Guard
from streamer.events.event import Event
from streamer.runtime.cue_delivery import CueDelivery
from streamer.runtime.firing import fire
from streamer.runtime.outputs import network_outputs
from tests.support.cueing import run_bed
from tests.support.devices import unique
from tests.support.mosquitto import Mosquitto, Subscriber, free_port
from tests.support.program import PATIENCE_S
from tests.support.publishing import LSL_ORIGIN_S, ScriptedBed, until
from tests.support.scored import printed

CUE = {"name": "a", "trigger": "interval", "interval_s": 1, "topic": "lamp", "payload": "FLASH"}
CALM = {"arousal_ratio": 1000, "resume_after_s": 0}
RULE = {"name": "r", "stage": "REM", "topic": "lamp", "payload": "ON", "clear_payload": "OFF"}


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as running:
        yield running


def give(bed, ahead_s=0.1):
    fields = {"name": "a", "sham": False, "delivered": True, "reason": None}
    cue = bed._cues.deliver(bed.monitor.envelope.wrap("cue", 5.0, fields), ahead_s)
    bed.send([cue])
    return cue["delivered"], cue["reason"]


@pytest.mark.parametrize("act", [True, False])
def test_a_replay_delivers_only_real_cues_and_only_if_it_acts(act, broker, tmp_path, caplog):
    keys = {"cues": [CUE | {"sham_share": 0.5}], "cueing": CALM, "out": tmp_path / "night"}
    config = load_config(mqtt=broker.url, **keys)
    with Subscriber(broker.port, "#") as heard:
        cues = asyncio.run(run_bed(config, SimulatedSleeper(duration_s=20), act=act, chunk_s=0.1))
        heard.wait_for_offline()

    delivered = sum(cue["delivered"] for cue in cues)
    assert heard.payloads("lamp") == [b"FLASH"] * delivered
    assert (0 < delivered < len(cues)) == act
    assert ("the cue a is withheld" in caplog.text) != act
    assert {(m.qos, m.retain) for m in heard.messages if m.topic.endswith(("lamp", "cue"))} == {
        (0, False)
    }
    with Night(config.out) as night:
        assert list(night.events("cue")) == cues == heard.events("cue")


def test_only_its_folder_tells_which_cues_of_a_blind_night_were_real(broker, tmp_path):
    keys = {"cueing": CALM | {"blind": True}, "out": tmp_path / "night"}
    config = load_config(mqtt=broker.url, cues=[CUE | {"sham_share": 0.5}], **keys)
    with Subscriber(broker.port, "#") as heard:
        cues = asyncio.run(run_bed(config, SimulatedSleeper(duration_s=40), chunk_s=0.1))
        heard.wait_for_offline()

    def told():
        groups = json.loads(printed("report", config.out, "--json", "--out", page))["cues"]["a"]
        printed("export", config.out, "--out", folder := tmp_path / unique("export"))
        texts = page.read_bytes() + b"".join(map(Path.read_bytes, folder.iterdir()))
        return set(groups["groups"]), set(re.findall(rb"Cue sham|>Sham<|,[Ff]alse,sham,", texts))

    page = tmp_path / "report.html"
    assert cues == heard.events("cue")
    assert {(cue["sham"], cue["delivered"], cue["reason"]) for cue in cues} == {(None, None, None)}
    with Night(config.out) as night:
        real = sum(cue["delivered"] for cue in night.events("cue"))
    assert 0 < real == len(heard.payloads("lamp")) < len(cues)
    assert told() == ({"blinded"}, set())
    (config.out / "blind.txt").unlink()
    assert told() == ({"delivered", "sham"}, {b"Cue sham", b">Sham<", b",False,sham,"})


@pytest.mark.parametrize(("output", "ahead_s"), [({}, 0.1), ({}, -1), ({"sound": "pink"}, 0.1)])
def test_a_blind_night_warns_of_real_and_sham_cues_alike(output, ahead_s, caplog):
    def warnings(*, sham):
        caplog.clear()
        config = load_config(cues=[CUE | output], cueing={"blind": True})
        cue = Event(name="a", sham=sham, delivered=not sham, reason="sham" if sham else None)
        stored = CueDelivery(config, [], Guard()).deliver(cue, ahead_s)
        assert (stored["delivered"], stored["reason"] == "sham") == (False, sham)
        return caplog.messages

    assert warnings(sham=True) == warnings(sham=False)
    assert bool(caplog.messages) == bool(output or ahead_s < 0)


def test_cues_that_a_long_chunk_has_made_late_are_dropped():
    config = load_config(mqtt="embedded:0", cues=[CUE | {"interval_s": 0.1}], cueing=CALM)
    cues = asyncio.run(run_bed(config, SimulatedSleeper(duration_s=2), speed=1, chunk_s=2))
    assert (cues[0]["delivered"], cues[0]["reason"]) == (False, "late")


def test_no_cue_waits_for_a_broker_that_is_away_or_hangs(tmp_path):
    broker = Mosquitto(tmp_path)
    bed = ScriptedBed(broker.url, cues=[CUE])

    async def night(stack):
        async with network_outputs([bed]):
            assert give(bed) == (False, "no broker")
            stack.enter_context(broker)
            heard = stack.enter_context(Subscriber(broker.port, "#"))
            await until(bed.sinks[-1]._ready_connection)
            with broker.frozen():
                await until(lambda: not bed.sinks[-1]._ready_connection())
                assert give(bed) == (False, "no broker")
            await until(bed.sinks[-1]._ready_connection)
            assert give(bed) == (True, None)
            await until(lambda: heard.events("cue"))
        assert [cue["delivered"] for cue in heard.events("cue")] == [True]
        assert heard.payloads("lamp") == [b"FLASH"]

    with contextlib.ExitStack() as stack:
        asyncio.run(night(stack))


def test_the_embedded_broker_and_the_marker_get_a_cue_unless_it_is_late():
    port, name = free_port(), unique("bed")
    bed = ScriptedBed(f"embedded:{port}", bed=name, cues=[CUE | {"lsl_marker": "flash"}])

    def listen():
        (found,) = pylsl.resolve_byprop("name", f"somnostream-{name}-cue", timeout=PATIENCE_S)
        (inlet := pylsl.StreamInlet(found)).open_stream(PATIENCE_S)
        return inlet, stack.enter_context(Subscriber(port, "lamp"))

    async def night():
        async with network_outputs([bed]):
            inlet, lamp = await asyncio.to_thread(listen)
            assert give(bed, -0.001) == (False, "late")
            assert give(bed) == (True, None)
            assert inlet.pull_sample(PATIENCE_S) == (["flash"], LSL_ORIGIN_S + 5)
            assert await until(lambda: lamp.payloads("lamp")) == [b"FLASH"]
            assert not inlet.samples_available()
            inlet.close_stream()

    with contextlib.ExitStack() as stack:
        asyncio.run(night())


def test_a_pause_shows_in_the_status_and_leaves_a_note(broker):
    bed = ScriptedBed(broker.url, cues=[CUE])

    async def night():
        async with network_outputs([bed]):
            for command in ("pause_cues", "pause_cues", "resume_cues"):
                bed.commands.obey({"command": command}, "terminal")
            await until(lambda: len(heard.events("marker")) == 2)

    with Subscriber(broker.port) as heard:
        asyncio.run(night())
    assert [note["text"] for note in heard.events("marker")] == ["cues paused", "cues resumed"]
    assert [each["cues"]["a"] == "paused" for each in heard.events("status")[:2]] == [True, False]


def test_fire_switches_a_rules_lamp_on_and_off(broker):
    with Subscriber(broker.port, "lamp") as lamp:
        asyncio.run(fire(load_config(mqtt=broker.url, alerts=[RULE]), "r", hold_s=0, wait_s=0))
        lamp.wait_for(lambda: lamp.payloads("lamp") == [b"ON", b"OFF"])


def test_fire_fills_a_cues_payload_in(broker):
    cue = CUE | {"payload": "FLASH {code}", "code": 7, "sham_share": 1}
    with Subscriber(broker.port, "lamp") as lamp:
        asyncio.run(fire(load_config(mqtt=broker.url, cues=[cue]), "a", hold_s=0, wait_s=0))
        assert lamp.wait_for(lambda: lamp.payloads("lamp")) == [b"FLASH 7"]


def test_fire_waits_for_the_lamp_to_join_the_embedded_broker():
    config = load_config(mqtt=f"embedded:{(port := free_port())}", cues=[CUE])

    def be_the_lamp():
        while True:
            with contextlib.suppress(ConnectionError), Subscriber(port, "lamp") as lamp:
                return lamp.wait_for(lambda: lamp.payloads("lamp"))
            time.sleep(0.02)

    async def both():
        firing = fire(config, "a", hold_s=0, wait_s=PATIENCE_S)
        return await asyncio.gather(firing, asyncio.to_thread(be_the_lamp))

    assert asyncio.run(both())[1] == [b"FLASH"]


@pytest.mark.parametrize(
    ("name", "mqtt", "words"),
    [
        ("b", "off", "Choose one of: a, bare, r"),
        ("bare", "off", "nothing to set off"),
        ("a", "off", "MQTT is off"),
        ("a", "embedded:0", "Nothing subscribed to lamp"),
        ("r", "mqtt://127.0.0.1:{}", "cannot be reached"),
    ],
)
def test_fire_says_why_it_cannot(name, mqtt, words):
    cues = [CUE, {"name": "bare", "trigger": "interval"}]
    config = load_config(mqtt=mqtt.format(free_port()), cues=cues, alerts=[RULE])
    with pytest.raises(InputError, match=words):
        asyncio.run(fire(config, name, hold_s=0, wait_s=0))
