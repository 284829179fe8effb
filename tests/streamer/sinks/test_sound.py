"""Sound on a real PulseAudio, as parec hears it."""

import asyncio
import contextlib
import json
import shutil
import sys
import time
from unittest.mock import Mock

import numpy as np
import pylsl
import pytest
from scipy.io import wavfile
from typer.testing import CliRunner

from processors.errors import InputError
from replay.simulator import SimulatedSleeper
from streamer import Night, load_config
from streamer.cli import app
from streamer.engine.cues.protocol import Protocol
from streamer.engine.cues.triggers import Proposal
from streamer.events.event import Event
from streamer.runtime.bedside import Bedside
from streamer.runtime.firing import fire
from streamer.runtime.outputs import network_outputs
from streamer.sinks.sound.sink import SoundSink
from streamer.sinks.trigger import TriggerSink
from tests.support.cueing import run_bed
from tests.support.devices import unique
from tests.support.mosquitto import Subscriber, free_port
from tests.support.needs import ROOT
from tests.support.program import PATIENCE_S, wait_until
from tests.support.publishing import ScriptedBed, until
from tests.support.pulse import RATE_HZ, Ear, Pulse
from tests.support.trigger_box import TriggerBox, alert

TONE = {"name": "a", "trigger": "interval", "sound": "tone"}
ALARM = {"name": "a", "stage": "REM", "sound": "tone"}


@pytest.fixture(scope="module")
def pulse():
    with Pulse() as running, pytest.MonkeyPatch.context() as patch:
        for name, value in running.variables.items():
            patch.setenv(name, value)
        yield running


def give(sink, config, *, volume_db=-20.0, in_s=0.2, which=0):
    cue = Event(sound="tone", volume_db=volume_db)
    return sink.cue(cue, config.cues[which], time.perf_counter() + in_s)


async def goes_on(sink):
    """A fade would be over by then."""
    then = sink.speaker.filled_until + 0.2
    await until(lambda: sink.speaker.filled_until > then)
    assert sink.speaker.busy


def loudest(ear):
    return np.abs(ear.samples).max()


def test_a_blind_nights_sham_cues_are_silent(pulse):
    cues = [TONE | {"interval_s": 0.2, "latency_ms": 200, "sham_share": 1}]
    config = load_config(mqtt="off", cues=cues, cueing={"blind": True, "arousal_ratio": 1000})
    with Ear(pulse) as ear:
        given = asyncio.run(run_bed(config, SimulatedSleeper(duration_s=2), speed=1, chunk_s=0.01))
    assert len(given) > 5
    assert not loudest(ear)


def test_a_blind_night_whose_speaker_fails_looks_alike_for_real_and_sham(pulse, caplog):
    async def night(sham_share):
        cue = {"name": "a", "trigger": "command", "sound": "tone", "sham_share": sham_share}
        bed = ScriptedBed("off", cues=[cue], cueing={"blind": True})
        async with network_outputs([bed]):
            bedside, speaker = await Bedside.of(bed), bed.sinks[0].speaker
            speaker._player.kill()
            speaker.open = Mock(side_effect=InputError("it is unplugged"))
            await until(lambda: not speaker.works)
            caplog.clear()
            answer = bed.commands.obey({"command": "fire", "name": "a"}, "python")
            return answer["outcome"], bedside.cues(), bedside.outputs(), caplog.messages

    real, sham = (asyncio.run(night(share)) for share in (0, 1))
    assert real == sham
    assert "sound failed" in real[-1][0]


def test_an_item_is_heard_with_its_gain_and_named_over_mqtt_and_lsl(pulse, tmp_path):
    wavfile.write(tmp_path / "cat.wav", RATE_HZ, np.sin(np.arange(4000, dtype="f4") / 8))
    (table := tmp_path / "items.csv").write_text("sound_file,code,gain_db\ncat.wav,11,6")
    outputs = {"list_file": table, "topic": "out", "lsl_marker": "memory", "volume_db": -26}
    cue = {"name": "a", "trigger": "interval"} | outputs
    port, name = free_port(), unique("bed")
    bed = ScriptedBed(f"embedded:{port}", bed=name, cues=[cue])
    protocol = Protocol(bed.config.cues[0], bed.config.cueing, "0", act=True)
    event = bed.monitor.envelope.wrap("cue", 5.0, protocol.give(Proposal(5.0, 5.0, "a", None)))

    def listen():
        (found,) = pylsl.resolve_byprop("name", f"somnostream-{name}-cue", timeout=PATIENCE_S)
        (inlet := pylsl.StreamInlet(found)).open_stream(PATIENCE_S)
        return inlet, stack.enter_context(Subscriber(port, "out"))

    async def night():
        async with network_outputs([bed]):
            inlet, heard = await asyncio.to_thread(listen)
            assert bed._cues.deliver(event, None)["reason"] is None
            assert inlet.pull_sample(PATIENCE_S)[0] == ["memory/cat/code=11"]
            (payload,) = await until(lambda: heard.payloads("out"))
            assert json.loads(payload) == {"item": "cat", "code": 11, "condition": None}
            inlet.close_stream()
            await until(ear.sounds)

    with contextlib.ExitStack() as stack:
        ear = stack.enter_context(Ear(pulse))
        asyncio.run(night())
    assert loudest(ear) == pytest.approx(0.1, rel=0.1)


def test_a_late_sound_is_dropped_and_none_passes_the_cap(pulse):
    config = load_config(cues=[TONE, TONE | {"name": "b"}])

    async def play():
        async with SoundSink(config) as sink:
            assert give(sink, config, in_s=0) == "late"
            await sink.played()
            assert not loudest(ear)
            while not loudest(ear):  # a busy machine may drop one
                give(sink, config, volume_db=0), give(sink, config, which=1)
                await sink.played()

    with Ear(pulse) as ear:
        asyncio.run(play())
        wait_until(ear.sounds)
    assert loudest(ear) == pytest.approx(0.1, rel=0.2)  # resampling overshoots what is clipped


def test_a_long_sound_ends_at_an_arousal(pulse):
    config = load_config(cues=[TONE | {"sound_ms": 60_000}])

    async def play():
        async with SoundSink(config) as sink:
            sink.cue(Event(sound="tone", volume_db=-30), config.cues[0], None)
            await until(lambda: loudest(ear))
            sink.offer([Event(type="status", cues={"a": "done"})])
            await goes_on(sink)
            sink.offer([Event(type="status", cues={"a": "arousal"})])
            await until(lambda: not sink.speaker.busy and ear.sounds())

    with Ear(pulse) as ear:
        asyncio.run(play())
    assert sum(map(len, ear.sounds())) < 30 * RATE_HZ


def test_a_pause_ends_a_sound(pulse):
    bed = ScriptedBed("off", cues=[TONE | {"sound_ms": 60_000, "latency_ms": 350}])

    async def night():
        async with network_outputs([bed]):
            bed.commands.obey({"command": "fire", "name": "a"}, "python")
            await until(lambda: loudest(ear))
            bed.commands.obey({"command": "pause_cues"}, "python")
            await until(ear.sounds)

    with Ear(pulse) as ear:
        asyncio.run(night())
    assert sum(map(len, ear.sounds())) < 30 * RATE_HZ


def test_the_sound_comes_back_with_its_device(pulse):
    config = load_config(cues=[TONE])

    async def play():
        async with SoundSink(config) as sink:
            pulse.stop()
            await until(lambda: not sink.state()[0])
            assert give(sink, config) == "sound failed"
            pulse.start()
            await until(lambda: give(sink, config) is None)

    asyncio.run(play())


def test_a_crashed_player_is_replaced_and_one_without_its_night_ends(pulse):
    config = load_config(cues=[TONE])

    async def play():
        async with SoundSink(config) as sink, SoundSink(config) as neighbour:
            own, others = sink.speaker._player, neighbour.speaker._player
            own.kill()
            await until(lambda: not sink.state()[0])
            await until(lambda: give(sink, config) is None)
            assert neighbour.speaker._player is others
            others.stdin.close()  # as when the night's process is killed
            await until(lambda: others.poll() == 0)

    asyncio.run(play())


def test_a_speaker_is_found_under_a_new_number_and_no_other_stands_in(tmp_path, monkeypatch):
    def plug_in(*names):
        devices = (f"pcm.{name} {{ type pulse; device {name} }}\n" for name in names)
        (tmp_path / ".asoundrc").write_text("".join(devices))
        own.start(*names)

    async def play():
        async with SoundSink(config) as sink:
            own.stop()
            await until(lambda: not sink.state()[0])
            plug_in("hall", "attic")
            with pytest.raises(InputError, match="unplugged"):
                await asyncio.to_thread(second.open)
            own.stop()
            plug_in("hall", "attic", "bedside")
            with Ear(own, "bedside") as ear:
                while not loudest(ear):  # a busy machine may drop one
                    await until(lambda: give(sink, config) is None)
                    await sink.played()

    with Pulse() as own:
        for name, value in (own.variables | {"HOME": str(tmp_path)}).items():
            monkeypatch.setenv(name, value)
        own.stop()
        plug_in("bedside", "hall")
        config = load_config(cues=[TONE], cueing={"sound_device": "bedside"})
        second = SoundSink(config).speaker
        asyncio.run(play())


def test_a_trigger_marks_a_sound_that_starts_and_no_other(pulse):
    async def play():
        async with TriggerSink(config) as trigger, SoundSink(config, trigger) as sink:

            def cue(code, in_s, **fields):
                event = Event(sound="tone", volume_db=-30, code=code) | fields
                due = None if in_s is None else time.perf_counter() + in_s
                return sink.cue(event, config.cues[0], due) or trigger.cue(
                    event, config.cues[0], due
                )

            assert cue(1, 0) == "late"
            assert cue(2, 30) is None  # the next takes its place
            assert cue(3, 30) is None
            assert cue(4, 30, volume_db=-np.inf) is None
            sink.offer([Event(type="status", cues={"a": "paused"})])
            await until(lambda: not sink.speaker.busy)
            assert cue(5, None) is None

    with TriggerBox() as box, Ear(pulse) as ear:
        config = load_config(cues=[TONE | {"code": 1}], cueing={"trigger_port": box.port})
        asyncio.run(play())
        box.expect(0, 5, 0)
        assert wait_until(ear.sounds)


@pytest.mark.parametrize(
    "end",
    [
        Event(type="status", cues={"a": "paused"}),
        Event(type="command", command="pause_cues", outcome="done"),
        Event(type="command", command="acknowledge", outcome="done", name="a"),
    ],
)
def test_a_fresh_alert_sounds_through_the_arousal_until_a_person_ends_it(end, pulse):
    config = load_config(cues=[TONE], alerts=[ALARM | {"sound_ms": 60_000}])

    async def play():
        async with SoundSink(config) as sink:
            sink.offer([alert("a", age_s=61), alert("a", state="cleared"), alert("stream_lost")])
            assert not sink.speaker.busy
            sink.offer([alert("a")])
            await until(lambda: loudest(ear))
            sink.offer([Event(type="status", cues={"a": "arousal"}), alert("a", state="cleared")])
            await goes_on(sink)
            sink.offer([end])
            await until(lambda: not sink.speaker.busy and ear.sounds())

    with Ear(pulse) as ear:
        asyncio.run(play())
    assert sum(map(len, ear.sounds())) < 30 * RATE_HZ


@pytest.mark.parametrize("act", [True, False])
def test_an_alert_of_a_replay_sounds_only_if_it_acts(act, pulse, caplog, tmp_path):
    rule = {"name": "a", "time_of_day": ["0:00", "24:00"], "sound": "tone", "code": 9}
    with TriggerBox() as box, Ear(pulse) as ear:
        config = load_config(
            mqtt="off", alerts=[rule], cueing={"trigger_port": box.port}, out=tmp_path / "night"
        )
        asyncio.run(run_bed(config, SimulatedSleeper(duration_s=10), act=act))
        box.expect(*[0, 9, 0] * act)
        assert wait_until(ear.sounds) if act else not loudest(ear)
    assert ("the sound of a is withheld" in caplog.text) != act
    with Night(config.out) as night:
        assert next(iter(night.events("alert")))["withheld"] != act


def test_an_alert_is_no_louder_than_the_cap():
    with pytest.raises(InputError, match="max_volume_db"):
        load_config(alerts=[ALARM | {"volume_db": -10}])


@pytest.mark.parametrize(("key", "rule"), [("cues", TONE), ("alerts", ALARM)])
def test_fire_plays_a_rule_at_its_volume(key, rule, pulse):
    config = load_config(**{key: [rule | {"volume_db": -26, "sound_ms": 200}]})
    with Ear(pulse) as ear:
        asyncio.run(fire(config, "a", hold_s=0, wait_s=0))
        sound = wait_until(ear.sounds)[0]
    assert np.abs(sound).max() == pytest.approx(0.05, rel=0.2)
    assert np.abs(np.fft.rfft(sound, RATE_HZ)).argmax() == pytest.approx(1000, abs=10)


def test_latency_hears_a_loop_back_and_names_the_key(pulse):
    if loaded := sys.modules.get("sounddevice"):  # by another test: it knows no input
        loaded._terminate()
        loaded._initialize()
    result = CliRunner().invoke(app, ["latency", "--count", "3"], catch_exceptions=False)
    assert "of 3 sounds were heard" in result.output
    assert "latency_ms" in result.output


def test_a_missing_device_or_extra_is_told(pulse, monkeypatch, tmp_path):
    with pytest.raises(InputError, match=r"called 'attic'(.|\n)*pulse"):
        SoundSink(load_config(cues=[TONE], cueing={"sound_device": "attic"}))
    (tmp_path / "sounddevice.py").write_text("raise ImportError")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match=r"somnostream\[sound\]"):
        SoundSink(load_config(cues=[TONE]))


@pytest.mark.parametrize(
    ("name", "stage"),
    [("slow-wave-stimulation", "N3"), ("memory-reactivation", "N3"), ("rem-cues", "REM")],
)
def test_the_worked_examples_are_heard(name, stage, pulse, tmp_path):
    path = shutil.copy(ROOT / "configs" / "cues" / f"{name}.toml", tmp_path)
    config = load_config(path, mqtt="embedded:0")
    for file in config.cues[0].sound_files:
        file.parent.mkdir(exist_ok=True)
        wavfile.write(file, 8000, np.sin(np.arange(800, dtype="f4")))
    # The stager tells REM only once it has seen other stages.
    stages = ["W", "W", "N2", "N2", "N3", "N3", "N2"] + [stage] * 9
    sleeper = SimulatedSleeper(duration_s=30 * len(stages), stages=stages)

    with Ear(pulse) as ear:
        cues = asyncio.run(run_bed(config, sleeper))
        assert (None if config.cueing.blind else True) in {cue["delivered"] for cue in cues}
        wait_until(ear.sounds)

    assert loudest(ear) < 1.2 * 10 ** (config.cueing.max_volume_db / 20)
