"""A live bed beside rehearsals and floods of markers, on a real Mosquitto."""

import asyncio
import contextlib
import time

import pytest

from streamer.runtime.outputs import network_outputs
from streamer.runtime.running import run_loop
from streamer.runtime.ward.ward import Ward
from streamer.sinks.mqtt.messages import Message
from streamer.sinks.mqtt.outbox import Outbox
from tests.support.mosquitto import Mosquitto, Subscriber
from tests.support.needs import ROOT
from tests.support.publishing import ScriptedBed, make_passwords, until

RULE = {"name": "rem", "stage": "REM", "topic": "rooms/bed1/lamp"}
WARD = ROOT / "configs" / "mosquitto" / "ward.acl"


def retained(broker, **options):
    with Subscriber(broker.port, "#", **options) as late:
        late.publish("end", "")
        late.wait_for(lambda: late.payloads("end"))
    return {event["type"]: (event["night"], event.get("state")) for event in late.events()}


async def staged(bed):
    stage = bed.stage()
    await until(lambda: bed.delivered_seq == stage["seq"])
    return stage


@contextlib.asynccontextmanager
async def running(bed, *, ends_in_order=True):
    async with network_outputs([bed]):
        bed.announce()
        await staged(bed)
        yield
        if ends_in_order:
            bed.end()


def levels_of(subscriber, bed, after=0):
    """What stood for the bed in the topics of its events."""
    ours = (m for m in subscriber.messages[after:] if bed.night.encode() in m.payload)
    return {message.topic.split("/")[1] for message in ours}


@pytest.mark.parametrize("first", ["live", "rehearsal"])
@pytest.mark.parametrize("ends_in_order", [True, False])
def test_a_rehearsal_publishes_nothing_on_a_live_beds_topics(
    tmp_path, caplog, first, ends_in_order
):
    async def run():
        async with contextlib.AsyncExitStack() as night:
            if first == "live":
                await night.enter_async_context(running(live))
            async with running(rehearsal, ends_in_order=ends_in_order):
                if first == "rehearsal":
                    await night.enter_async_context(running(live))
                await until(lambda: "A live bed is called bed1 too" in caplog.text)
                stage = await staged(rehearsal)
                rehearsal.alert()
                rehearsal.say("beat")
                await staged(rehearsal)
            await asyncio.to_thread(subscriber.wait_for_offline)
            assert stage in subscriber.events("stage")
            return await asyncio.to_thread(retained, broker)

    with Mosquitto(tmp_path) as broker, Subscriber(broker.port, "#") as subscriber:
        live = ScriptedBed(broker.url)
        rehearsal = ScriptedBed(broker.url, live=False, act=True, alerts=[RULE])
        assert run_loop(run()) == {"status": (live.night, "online"), "stage": (live.night, None)}
    began = [event["night"] for event in subscriber.events()].index(live.night)
    assert levels_of(subscriber, rehearsal, began) == {"bed1@replay"}
    assert not subscriber.payloads(RULE["topic"])
    ward = Ward("")
    for message in subscriber.messages:
        ward.hear(message.topic, message.payload)
    assert sorted(row.bed for row in ward.summaries()) == ["bed1", "bed1@replay"]


def test_the_topics_of_a_live_bed_that_has_stopped_stay_its_own_but_its_lamp_is_free(tmp_path):
    async def run():
        for bed in (ScriptedBed(broker.url), rehearsal):
            async with running(bed):
                bed.alert()

    with Mosquitto(tmp_path) as broker, Subscriber(broker.port, "#") as subscriber:
        mqtt = {"url": broker.url, "home_assistant": True}
        rehearsal = ScriptedBed(mqtt, live=False, act=True, alerts=[RULE])
        run_loop(run())
        subscriber.wait_for(lambda: len(subscriber.events("status")) == 4)
    assert subscriber.payloads(RULE["topic"]) == [b"rem"] * 2
    assert levels_of(subscriber, rehearsal) == {"bed1@replay", "device"}
    device = subscriber.payloads("homeassistant/device/bed1/somnostream-replay/config")[-1]
    assert b"somnostream/bed1/" not in device


@pytest.mark.parametrize(("rules", "level"), [("", "bed1"), (f"acl_file {WARD}", "bed1@replay")])
def test_a_rehearsal_has_its_names_topics_only_where_it_can_see_them_free(tmp_path, rules, level):
    async def run():
        async with running(rehearsal):
            pass

    (login := tmp_path / "login").write_text("bed1\nsecret")
    passwords = make_passwords(tmp_path / "passwd", {"bed1": "secret", "ward": "secret"})
    with (
        Mosquitto(tmp_path, f"password_file {passwords}\n{rules}") as broker,
        Subscriber(broker.port, login=("ward", "secret")) as subscriber,
    ):
        rehearsal = ScriptedBed({"url": broker.url, "login_file": login}, live=False)
        run_loop(run())
        subscriber.wait_for_offline()
    assert levels_of(subscriber, rehearsal) == {level}


def test_markers_push_no_stage_out_of_the_outbox():
    outbox = Outbox()
    outbox.add(stage := Message("stage", b"N2", 1, durable_seq=1))
    for _ in range(20_000):
        outbox.add(Message("marker", bytes(2000), 1, is_marker=True))
    assert (outbox.waiting[0], outbox.overflowed) == (stage, 0)


def test_a_clock_that_is_set_back_gives_a_waiting_cue_no_longer_to_live(monkeypatch):
    now = time.time()
    cue = Message("lamp", b"ON", 1, deadline=now + 20)
    monkeypatch.setattr(time, "time", lambda: now - 3600)
    assert cue.left_s < 20


@pytest.mark.parametrize(
    ("mqtt", "options", "warning"),
    [
        ("off", {"live": False}, "the payload for lamp of rem is withheld. --act sends it"),
        ("off", {"live": False, "act": True}, "MQTT is off, so rem cannot publish to lamp"),
    ],
)
def test_an_action_that_will_not_happen_is_warned_of(mqtt, options, warning, caplog):
    async def run():
        async with network_outputs([ScriptedBed(mqtt, alerts=[rule], **options)]):
            pass

    rule = {"name": "rem", "stage": "REM", "topic": "lamp", "clear_payload": "OFF"}
    run_loop(run())
    assert warning in caplog.text
