"""One set of commands, by each of its ways."""

import asyncio
import json
import time

import numpy as np
import pylsl
import pytest

from streamer import Night, load_config, open_events
from streamer.runtime.outputs import network_outputs
from streamer.sinks.mqtt.home_assistant import Discovery
from tests.support.devices import Device, LiveBed, labelled, unique
from tests.support.mosquitto import Mosquitto, Subscriber, free_port
from tests.support.nights import write_simulated_edf
from tests.support.program import PATIENCE_S, Program, finished, wait_until
from tests.support.publishing import ScriptedBed, until

TOPIC = "somnostream/bed1/command"
TONE = {"name": "up", "trigger": "slow_wave", "stage": "N3", "sound": "tone", "volume_db": -40}
LAMP = {"name": "lamp", "trigger": "command", "topic": "lamp", "payload": "ON"}
ALLOWED = {"commands": {"mqtt": True}}


def tell(bed, command, **arguments):
    return bed.commands.obey({"command": command, **arguments}, "python")


def rehearsal(**keys):
    """A bed with no outputs, and the list that its events go to."""
    bed, events = ScriptedBed("off", live=False, **keys), []
    bed._offer = lambda sinks, offered: events.extend(e for e in offered if e not in events)
    return bed, events


def of(events, kind, field=None):
    return [event[field] if field else event for event in events if event["type"] == kind]


@pytest.fixture
def amplifier():
    return Device(unique("amp"), "EEG", 128, labelled("C4-M1"))


@pytest.fixture(params=["embedded", "mosquitto"])
def url(request, tmp_path):
    if request.param == "embedded":
        yield f"embedded:{free_port()}"
    else:
        with Mosquitto(tmp_path) as broker:
            yield broker.url


def test_a_program_steers_a_replay_and_the_folder_keeps_each_command(tmp_path):
    write_simulated_edf(tmp_path / "night.edf")
    config = load_config(mqtt="off", out=tmp_path / "night", cues=[TONE])

    async def night():
        async with open_events(config, tmp_path / "night.edf", speed=30) as events:
            answers = [await events.send("lights_off"), await events.send("note", text="=1+1")]
            answers += [await events.send("fire", name="up"), await events.send("stop")]
            assert [event async for event in events][-1]["state"] == "offline"
            return answers, await events.send("note", text="too late")

    answers, late = asyncio.run(night())
    assert (late["outcome"], late["reason"]) == ("refused", "The night has ended.")
    with Night(tmp_path / "night") as stored:
        assert list(stored.events("command")) == answers
        assert {(each["sender"], each["outcome"]) for each in answers} == {("python", "done")}
        assert of(stored.events(), "marker", "text") == ["lights off", "=1+1"]
        assert of(stored.events(), "cue", "trigger") == ["command"]


@pytest.mark.parametrize(
    ("message", "words"),
    [
        ("{", "not JSON"),
        ("dance", "must be one of: pause_cues"),
        ('{"command": ["stop"]}', "must be one of"),
        ("volume", "volume needs its volume_db"),
        ("volume loud", "volume_db: it should be a valid number"),
        ("volume nan", "finite"),
        ("volume -19.9", "max_volume_db"),
        ('{"command": "volume", "volume_db": -30, "name": "lamp"}', "no cue with a sound called"),
        ("stop now", "stop takes no text"),
        ('{"command": "stop", "bed": "bed2"}', "bed: there is no such field"),
        ("fire down", "Choose one of: up, lamp"),
        ('{"command": "fire", "name": "up", "item": "cat"}', "no item"),
        ("note \x1b", "empty"),
        ("acknowledge rem", "No alert called 'rem' is open"),
        ('{"command": "stop", "time": 1}', "stale"),
        ('{"command": "stop", "time": "2999-01-01T00:00:00Z"}', "ahead"),
    ],
)
def test_a_refusal_names_its_cause_and_changes_nothing(message, words):
    bed, events = rehearsal(cues=[TONE, LAMP])
    bed.commands.hear(message, "mqtt")
    (answer,) = events
    assert (answer["type"], answer["outcome"], bed.interrupted) == ("command", "refused", False)
    assert words in answer["reason"]


def test_a_volume_stays_where_it_was_put_and_never_climbs_past_the_cap(monkeypatch):
    told = {"name": "up", "trigger": "command", "sound": "tone"}
    bed, events = rehearsal(cues=[told, told | {"name": "rising", "volume_step_db": 3}])
    tell(bed, "volume", volume_db=-60)
    tell(bed, "volume", volume_db=-22, name="rising")
    for turn, name in enumerate(("up", "up", "rising", "rising")):
        monkeypatch.setattr(bed.source, "now_s", lambda turn=turn: 10.0 * turn)
        tell(bed, "fire", name=name)
    assert of(events, "cue", "volume_db") == [-60, -60, -22, -20]


def test_fire_is_real_but_keeps_to_a_pause_and_to_the_most_of_a_night():
    bed, events = rehearsal(cues=[TONE | {"sham_share": 1, "max_per_night": 1}])
    tell(bed, "pause_cues")
    assert "paused" in tell(bed, "fire", name="up")["reason"]
    tell(bed, "resume_cues")
    assert tell(bed, "fire", name="up")["outcome"] == "done"
    assert "done" in tell(bed, "fire", name="up")["reason"]
    assert [(cue["sham"], cue["phase_deg"]) for cue in of(events, "cue")] == [(False, None)]


def test_a_cue_that_waits_for_commands_keeps_to_its_protocol():
    asleep = LAMP | {"name": "asleep", "stage": "N2"}
    bed, events = rehearsal(cues=[LAMP | {"sham_share": 1}, asleep])
    assert "waiting" in tell(bed, "fire", name="asleep")["reason"]
    assert tell(bed, "fire", name="lamp")["outcome"] == "done"
    assert "refractory_s" in tell(bed, "fire", name="lamp")["reason"]
    assert of(events, "cue", "sham") == [True]


def test_an_alert_can_be_fired_and_acknowledged():
    bed, events = rehearsal(alerts=[{"name": "wake", "stage": "REM"}])
    tell(bed, "fire", name="wake")
    tell(bed, "acknowledge")
    tell(bed, "fire", name="wake")
    assert of(events, "alert", "state") == ["raised", "cleared", "raised"]
    seen = [raised["wake"]["acknowledged"] for raised in of(events, "status", "raised")]
    assert seen == [False, True, False]
    assert of(events, "marker", "text") == ["acknowledged wake"]


def test_another_command_under_a_known_id_is_refused():
    bed, _ = rehearsal(cues=[LAMP])
    first = tell(bed, "note", text="a", id=1)
    assert "had this id" in tell(bed, "pause_cues", id=1)["reason"]
    assert tell(bed, "note", text="a", id=1) is first


def test_over_mqtt_a_command_takes_effect_once_and_never_if_it_is_retained(url):
    bed = ScriptedBed(url, cues=[LAMP], **ALLOWED)
    port = bed.config.mqtt.address[1]
    once = json.dumps({"command": "fire", "name": "lamp", "id": 7, "sender": "task"})

    def experimenter():
        with Subscriber(port, ["somnostream/#", "lamp"]) as client:
            client.publish(TOPIC, "stop", retain=True)
            for message in (once, once, "note a", "note a", "PAUSE-CUES"):
                client.publish(TOPIC, message)
            client.wait_for(lambda: b'"pause_cues"' in client.payloads(TOPIC)[-1])
            answers = [json.loads(each) for each in client.payloads(TOPIC) if b'"seq"' in each]
            return answers, client.payloads("lamp")

    async def night():
        async with network_outputs([bed]):
            await until(bed.is_connected)
            return await asyncio.to_thread(experimenter)

    answers, lamp = asyncio.run(night())
    outcomes = ["refused", "done", "done", "done", "refused", "done"]
    assert [answer["outcome"] for answer in answers] == outcomes
    assert answers[1] == answers[2]
    assert (answers[1]["id"], answers[1]["sender"]) == ("7", "mqtt task")
    assert (lamp, bed.interrupted, bed.monitor.cues_paused) == ([b"ON"], False, True)


def test_a_command_that_the_broker_has_kept_is_refused_at_the_start(tmp_path, amplifier):
    with Mosquitto(tmp_path) as broker:
        broker.publish(TOPIC, '{"command": "stop"}', retain=True)
        with LiveBed(amplifier.name, mqtt=broker.url, **ALLOWED) as bed:
            assert "retained" in bed.wait_for("command", outcome="refused")["reason"]


def test_a_command_that_waited_while_the_process_was_stuck_is_stale(tmp_path):
    async def night(broker):
        bed = ScriptedBed(broker.url, commands={"mqtt": True, "stale_after_s": 0.01})
        async with network_outputs([bed]):
            await until(bed.is_connected)
            with Subscriber(broker.port, TOPIC) as client:
                client.publish(TOPIC, "stop")
                stuck_until = time.monotonic() + 0.02
                wait_until(lambda: time.monotonic() > stuck_until)
                await until(lambda: len(client.messages) == 2)
                return json.loads(client.payloads(TOPIC)[1])

    with Mosquitto(tmp_path) as broker:
        assert "stale" in asyncio.run(night(broker))["reason"]


def test_by_default_no_command_comes_over_the_network(url, amplifier, tmp_path):
    (config := tmp_path / "c.toml").write_text("[commands]\nstale_after_s = 0.5")
    markers = Device(unique("task"), "Markers", 0, channel_format="string")
    with LiveBed(amplifier.name, markers.name, mqtt=url) as bed:
        assert markers.outlet.wait_for_consumers(PATIENCE_S)
        markers.outlet.push_sample(["stop"])
        bed.wait_for("marker", text="stop")
        told = finished("send", "stop", "--mqtt", url, "--config", config, status=2).err
        assert "mqtt = true under [commands]" in told
        assert not of(bed.events, "command")


def test_send_and_fire_go_through_a_running_night(amplifier, tmp_path):
    url = f"embedded:{free_port()}"
    lines = [f"{key} = {json.dumps(value)}" for key, value in LAMP.items()]
    (config := tmp_path / "c.toml").write_text("\n".join(["[[cues]]", *lines]))
    with LiveBed(amplifier.name, mqtt=url, cues=[LAMP], **ALLOWED) as bed:
        (answer,) = finished("send", "note", "woke", "up", "--mqtt", url).events
        assert (answer["text"], answer["sender"]) == ("woke up", "mqtt send")
        assert "no cue with a sound" in finished("send", "volume", -35, "--mqtt", url, status=2).err
        finished("fire", "lamp", "--config", config, "--mqtt", url)
        bed.wait_for("cue", name="lamp", trigger="command", delivered=True)


def test_a_stale_lsl_command_is_refused_and_marks_nothing(amplifier):
    name = unique("task")
    with LiveBed(amplifier.name, commands={"lsl": name}) as bed:
        amplifier.send(np.zeros(128), pylsl.local_clock() - np.arange(128)[::-1] / 128)
        task = Device(name, "Markers", 0, channel_format="string")
        assert task.outlet.wait_for_consumers(PATIENCE_S)
        task.outlet.push_sample(["lights_off"], pylsl.local_clock() - 60)
        task.outlet.push_sample(["note fresh"])
        bed.wait_for("command", command="note", outcome="done", sender="lsl")
        assert "stale" in bed.wait_for("command", command="lights_off")["reason"]
    assert of(bed.events, "marker", "text") == ["fresh"]


def test_a_pause_a_volume_and_the_known_ids_outlive_a_crash(amplifier, tmp_path):
    url, out = f"embedded:{(port := free_port())}", tmp_path / "night"
    (config := tmp_path / "c.toml").write_text(
        '[commands]\nmqtt = true\n[[cues]]\nname = "lamp"\ntrigger = "command"\ntopic = "lamp"'
    )
    run = ["run", "--lsl", amplifier.name, "--config", config, "--mqtt", url, "--out", out]
    note = json.dumps({"command": "note", "text": "once", "id": "n1"})

    def stored(kind):
        with Night(out) as night:
            return list(night.events(kind))

    with Program(*run, "--jsonl") as first:
        first.wait_for("status")
        with Subscriber(port, ()) as client:
            client.publish(TOPIC, note)
            client.publish(TOPIC, "pause_cues")
        wait_until(lambda: len(stored("command")) == 2 and stored("health"))
    with Program(*run, "--jsonl") as second:
        assert second.wait_for("status")["cues"] == {"lamp": "paused"}
        with Subscriber(port, ()) as client:
            client.publish(TOPIC, note)
            client.publish(TOPIC, "stop")
        assert second.wait() == 0
    assert [marker["text"] for marker in stored("marker")] == ["once", "cues paused"]


def test_home_assistant_has_a_switch_only_where_commands_are_allowed():
    from jinja2 import Template

    def switch(bed):
        (message,) = Discovery(bed.config).update(bed.monitor.status())
        return json.loads(message.payload)["components"].get("cues")

    mqtt = {"url": "off", "home_assistant": True}
    assert switch(ScriptedBed(mqtt, cues=[LAMP])) is None
    part = switch(bed := ScriptedBed(mqtt, cues=[LAMP], **ALLOWED))
    assert (part["platform"], part["command_topic"]) == ("switch", TOPIC)
    for position in ("off", "on"):
        bed.hear_command(part[f"payload_{position}"].encode(), 0.0, False)
        shown = Template(part["value_template"]).render(value_json=bed.monitor.status())
        assert shown == part[f"state_{position}"]
