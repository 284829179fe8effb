"""Real processes, fed over real LSL, publishing to a real Mosquitto."""

import asyncio
import contextlib
import json
import multiprocessing
import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import aiohttp
import numpy as np
import psutil

from processors.signals import EPOCH_S, ChannelInfo, Samples, StreamInfo
from replay.simulator import SimulatedSleeper
from streamer import Monitor
from tests.support.devices import Device, labelled, unique
from tests.support.mosquitto import Mosquitto, Subscriber, free_port
from tests.support.plugins import Site
from tests.support.program import COMMAND, PATIENCE_S
from tests.support.terminal import OnTerminal

RATE_HZ = 256
CHUNK = 10  # samples: 39 ms
LABELS = "F3-M2,F4-M1,C3-M2,C4-M1,O1-M2,O2-M1,E1-M2,E2-M2,Chin,ECG"
BEDS = 100
_LATENCY_EPOCHS = 120
_EPOCH_CHUNKS = EPOCH_S * RATE_HZ // CHUNK
_CUES = """
cueing = {arousal_ratio = 1000, resume_after_s = 0}
cues = [{name = "tick", trigger = "interval", interval_s = 0.2, jitter_s = 0.1, topic = "cue"}]
"""
_HINDRANCES = """
import threading, time
from streamer.night.recorder import Recorder

write = Recorder._write_events
Recorder._write_events = lambda self: (time.sleep(5), write(self))

class Hard:
    name, results = "hard", {}

    def epoch(self, epoch):
        until = time.monotonic() + 1
        while time.monotonic() < until:  # in Python, so that it wants the interpreter's lock
            pass
        if epoch.index == 60:
            threading.Event().wait()
"""
"""A plug-in that computes for 1 s an epoch and hangs halfway, and a disk that stalls for 5 s."""


@cache
def psg() -> Samples:
    """A simulated hour of 6 EEG, 2 EOG, EMG and ECG, in chunks."""
    duration_s = (_LATENCY_EPOCHS + 1) * EPOCH_S
    chunks = list(SimulatedSleeper(0, duration_s, RATE_HZ, RATE_HZ).read(chunk_s=600))
    head, ecg = (np.vstack([c.samples for c in chunks if c.stream == s]) for s in ("EEG", "ECG"))
    eeg = [np.roll(head[:, :2], 40 * pair, axis=0) for pair in range(3)]
    columns = np.hstack([*eeg, head[:, 2:3], -head[:, 2:3], head[:, 3:], ecg])
    return columns.astype(np.float32).reshape(-1, CHUNK, columns.shape[1])


def amplifier() -> Device:
    return Device(unique("psg"), "EEG", RATE_HZ, labelled(LABELS))


def push(device: Device, first: int, count: int = 1) -> None:
    samples = psg()[first : first + count].reshape(count * CHUNK, -1)
    device.outlet.push_chunk(samples, 1000 + ((first + count) * CHUNK - 1) / RATE_HZ)


def paced(chunks: range) -> Iterator[int]:
    began = time.monotonic()
    for count, chunk in enumerate(chunks, 1):
        time.sleep(max(0.0, began + count * CHUNK / RATE_HZ - time.monotonic()))
        yield chunk


@contextlib.contextmanager
def on_screen(*arguments: object, env: dict | None = None) -> Iterator[psutil.Process]:
    """The command line on a terminal of 160×48, from its first frame on."""
    with OnTerminal(*arguments, size=(160, 48), env=env) as terminal:
        terminal.wait_for(r"\? help")
        yield psutil.Process(terminal.process.pid)


@contextlib.contextmanager
def running(
    devices: list[Device], keys: str = "", *flags: object, plug_in: str = ""
) -> Iterator[tuple[psutil.Process, Subscriber]]:
    """A bed for each device, with its night folder and the screen."""
    psg()
    with (
        tempfile.TemporaryDirectory() as name,
        Mosquitto(folder := Path(name)) as broker,
        Subscriber(broker.port) as subscriber,
    ):
        beds = (f'[[beds]]\nbed = "b{n}"\nlsl = "{d.name}"\n' for n, d in enumerate(devices))
        (config := folder / "beds.toml").write_text(keys + "".join(beds))
        flags += "--config", config, "--out", folder / "nights", "--mqtt", broker.url
        if plug_in:
            Site(folder).install("hard", plug_in, {"somnostream.detectors": {"hard": "hard:Hard"}})
        env = {"PYTHONPATH": os.pathsep.join([name, os.environ.get("PYTHONPATH", "")])}
        with on_screen("run", *flags, env=env) as program:
            for device in devices:
                assert device.outlet.wait_for_consumers(PATIENCE_S)
            yield program, subscriber


def start() -> None:
    def help_s() -> float:
        began = time.monotonic()
        subprocess.run([*COMMAND, "--help"], check=True, capture_output=True)
        return time.monotonic() - began

    def frame_s(*arguments: str) -> float:
        began = time.monotonic()
        with on_screen(*arguments, "--mqtt", "embedded:0", "--no-record"):
            return time.monotonic() - began

    device = amplifier()
    for name, measure in {
        "--help": help_s,
        "first frame of demo": lambda: frame_s("demo"),
        "first frame of run": lambda: frame_s("run", "--lsl", device.name),
    }.items():
        print(f"  {name:22}{np.median([measure() for _ in range(5)]):.2f} s")


def deciding_chunks() -> dict[tuple[str, float], int]:
    """Which chunk completes each stage and beat. Any split gives the same events."""
    channels = tuple(ChannelInfo(label, "uV") for label in LABELS.split(","))
    monitor = Monitor([StreamInfo("psg", RATE_HZ, channels)])
    return {
        (event["type"], round(event["t"], 2)): index
        for index, chunk in enumerate(psg())
        for event in monitor.push("psg", chunk)
    }


def view(port: int) -> None:
    """Ask for what four browsers do, each with all traces of the present."""

    async def one(session: aiohttp.ClientSession) -> None:
        async with session.ws_connect(f"http://127.0.0.1:{port}/socket") as socket:
            page = {"do": "show", "number": 1, "start_s": None, "span_s": 30, "columns": 1200}
            lanes = [{"label": label, "signal": label} for label in LABELS.split(",")]
            await socket.send_json(page | {"lanes": lanes})
            async for _ in socket:
                pass
            assert socket.close_code != aiohttp.WSCloseCode.POLICY_VIOLATION

    async def four() -> None:
        async with aiohttp.ClientSession() as session:
            await asyncio.gather(*(one(session) for _ in range(4)))

    asyncio.run(four())


def hindered() -> None:
    latency("--web", free_port(), plug_in=_HINDRANCES)


def latency(*flags: object, plug_in: str = "") -> None:
    """Only the 2 s around each epoch's end run in real time, and only their events count.

    The first epoch is left out, since a sender that races is held back until its rate is known.
    """
    deciding, sent_at, device, first = deciding_chunks(), {}, amplifier(), 0
    with running([device], _CUES, *flags, plug_in=plug_in) as (_, subscriber):
        subscriber.wait_for(lambda: subscriber.events("health"))  # it has warmed up
        if flags:
            multiprocessing.get_context("spawn").Process(target=view, args=flags[1:]).start()
        for end in range(_EPOCH_CHUNKS, (_LATENCY_EPOCHS + 1) * _EPOCH_CHUNKS, _EPOCH_CHUNKS):
            push(device, first, end - 26 - first)
            time.sleep(0.3 if first else 4)  # after 5 s the stream would count as lost
            for chunk in paced(range(end - 26, first := end + 26)):
                sent_at[chunk] = time.monotonic()
                push(device, chunk)
        subscriber.wait_for(lambda: len(subscriber.events("stage")) == _LATENCY_EPOCHS)
    delays_ms: dict[str, list[float]] = {"stage": [], "beat": [], "cue": []}
    for message in subscriber.messages:
        event = json.loads(message.payload)
        chunk = deciding.get((event["type"], round(event["t"], 2)))
        if event["type"] == "cue":
            chunk = (int(np.ceil(event["decided_t"] * RATE_HZ - 0.01)) - 1) // CHUNK
        if event["type"] in delays_ms and chunk in sent_at and chunk > 1.5 * _EPOCH_CHUNKS:
            delays_ms[event["type"]].append(1000 * (message.at - sent_at[chunk]))
    for kind, each in delays_ms.items():
        median, high = np.percentile(each, [50, 99])
        print(f"  {len(each)} of {kind}: median {median:.1f} ms, p99 {high:.1f} ms")
    past_s = [(n + 1) * CHUNK / RATE_HZ - t for (kind, t), n in deciding.items() if kind == "stage"]
    print(f"  signal needed past an epoch's end: at most {max(past_s):.3f} s")


def in_real_time(beds: int, epochs: int) -> None:
    """The first epoch is start-up. All beds' epochs end at once, which is the worst case."""
    devices, sent_at = [amplifier() for _ in range(beds)], []
    with running(devices) as (program, subscriber):
        for chunk in paced(range(epochs * _EPOCH_CHUNKS + 1)):
            sent_at.append(time.monotonic())
            for device in devices:
                push(device, chunk)
            if chunk == _EPOCH_CHUNKS + 25:
                family = [program, *program.children(recursive=True)]
                began, began_cpu_s = time.monotonic(), _cpu_s(family)
        subscriber.wait_for(lambda: len(subscriber.events("stage")) == beds * epochs)
        share = (_cpu_s(family) - began_cpu_s) / (time.monotonic() - began)
        memory_mb = sum(each.memory_info().rss for each in family) / 1e6
    print(f"  {beds}: {share:.1%} of a core, {memory_mb:.0f} MB")
    late_s = np.zeros(epochs)
    for message in subscriber.messages:
        if (event := json.loads(message.payload))["type"] == "stage":
            delay_s = message.at - sent_at[(event["epoch"] + 1) * _EPOCH_CHUNKS - 1]
            late_s[event["epoch"]] = max(late_s[event["epoch"]], delay_s)
    print(f"  the last bed's stage, epoch by epoch: {np.round(1000 * late_s).astype(int)} ms")
    faulty = [event for event in subscriber.events("quality") if "missing" in event["flags"]]
    print(f"  epochs of a channel with missing samples: {len(faulty)}")


def _cpu_s(processes: list[psutil.Process]) -> float:
    return sum(sum(each.cpu_times()[:2]) for each in processes)


def bed() -> None:
    in_real_time(1, 5)


def ward() -> None:
    in_real_time(BEDS, 4)
