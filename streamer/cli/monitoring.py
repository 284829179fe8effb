"""The commands that run, show, steer or stop nights."""

import logging
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from processors.errors import InputError
from streamer.cli.options import (
    USUAL_CONFIG,
    AnalysisOptions,
    BedName,
    BedOptions,
    BoardName,
    Broker,
    Coding,
    ConfigFiles,
    DeviceOptions,
    Rate,
    RecordingOptions,
    RecordingPath,
    Reference,
    ReplayOptions,
    Speed,
    Start,
    Streams,
    WebOptions,
    config_keys,
    load_bed,
    parse_speed,
    with_options,
)

if TYPE_CHECKING:
    from replay.recordings.recording import Recording
    from streamer.config.bed import Config
    from streamer.runtime.bed import Bed
    from streamer.runtime.outputs import Resources
    from streamer.runtime.running import BedMaker, Display
    from streamer.screen.next_steps import Saved
    from streamer.sources.source import Source

log = logging.getLogger(__name__)

_CUE_CHUNK_S = 0.01

Act = Annotated[
    bool,
    Option("--act", help="Deliver cues, and let alerts publish to their topics and send markers."),
]
_USUAL_PORT = "8030"


@with_options
def demo(
    options: BedOptions,
    web: WebOptions,
    speed: Speed = "60",
    seed: Annotated[int, Option(min=0, metavar="N", help="Another sleeper.")] = 0,
    act: Act = False,
) -> None:
    """Watch a simulated night, sped up."""
    from replay.simulator import SimulatedSleeper
    from streamer.sources.recording import RecordingSource

    config = options.load(record=False)
    config = _for_the_simulator(config, options)
    sleeper = partial(SimulatedSleeper, seed, max(config.duration_s or 0, 8 * 3600), sensors=True)
    times = parse_speed(speed)
    chunk = _cue_chunk_s(config, times, act)
    source = RecordingSource(
        sleeper(), title="simulated sleeper", kind="simulated", speed=times, chunk_s=chunk
    )
    log.info("This night is simulated.")
    _monitor(_recorded_bed(config, source, act=act), options, web, reopen=sleeper)


@with_options
def run(
    options: BedOptions,
    web: WebOptions,
    lsl: Streams = None,
    device: BoardName = None,
    wait: Annotated[
        float | None, Option(metavar="S", help="How long to look for a stream.  [default: 10]")
    ] = None,
) -> None:
    """Monitor live from Lab Streaming Layer, or from a device that BrainFlow drives."""
    from streamer.sources.lsl.directory import Directory

    directory = Directory()  # the streams answer while the rest loads
    from streamer.config.loading import load_beds
    from streamer.runtime.running import live_beds, run_loop

    _warn_of_unread_config(options)
    flags = options.flags() | config_keys(lsl=lsl, device=device, wait_s=wait)
    configs = load_beds(options.config, flags, single=bool(lsl or device))
    if len(configs) == 1:
        _monitor(partial(live_beds, configs, directory=directory), options, web)
        return
    from streamer.processes.supervisor import monitor_ward

    del directory  # each worker has its own
    with web.access() as access:
        outcome = run_loop(monitor_ward(configs, access, jsonl=options.jsonl))
    _end(*outcome)


@with_options
def nightly(
    options: BedOptions,
    web: WebOptions,
    lsl: Streams = None,
    device: BoardName = None,
    stop_at: Annotated[
        str, Option(metavar="TIME", help="When a night ends at the latest.")
    ] = "12:00",
    off: Annotated[
        float,
        Option(metavar="MIN", min=1, max=480, help="It ends when the device is off for so long."),
    ] = 30,
) -> None:
    """Record a night whenever the device is put on, each in a dated folder under --out."""
    from streamer.config.rules import clock_time
    from streamer.nightly.service import Nightly
    from streamer.runtime.running import NIGHTS

    config = load_bed(options.config, options.flags() | config_keys(lsl=lsl, device=device))
    if not config.record:
        raise InputError("nightly is for recording nights. Drop --no-record, or `record = false`.")
    try:
        latest = clock_time(stop_at)
    except ValueError as error:
        raise InputError(f"--stop-at {stop_at!r}: {error}.") from None
    _warn_of_unread_config(options)
    monitor = partial(_run_bed, options, web)
    Nightly(config, config.out or NIGHTS, latest, 60 * off, monitor).run()


def _warn_of_unread_config(options: BedOptions) -> None:
    if not options.config and USUAL_CONFIG.is_file():
        log.warning("%s is not read, so its rules are off. --config reads it.", USUAL_CONFIG)


@with_options
def replay(
    file: RecordingPath,
    options: ReplayOptions,
    web: WebOptions,
    speed: Speed = "1",
    start: Start = 0.0,
    chunk: Annotated[
        float | None, Option(metavar="S", help="Seconds of signal in each chunk.")
    ] = None,
    hypnogram: Reference = None,
    coding: Coding = None,
    act: Act = False,
) -> None:
    """Send a recording through the same pipeline."""
    from streamer.night.labels import load_labels
    from streamer.night.playback import open_file_or_night
    from streamer.sources.recording import RecordingSource

    if chunk is not None and not 0.001 <= chunk <= 3600:
        raise InputError(f"--chunk {chunk:g} is out of range. Give 0.001 to 3600 seconds.")
    with open_and_warn(file, options.load().channels.rate_hz) as recording:
        # A config's `out` is the real night's, which a rehearsal must not take.
        config = options.load(recording, record=False)
        times = parse_speed(speed)
        chunk = chunk or _cue_chunk_s(config, times, act)
        source = RecordingSource(
            recording, title=file.name, speed=times, start_s=start, chunk_s=chunk
        )
        labels = None
        if hypnogram or (config.out and config.record):
            labels = load_labels(file, recording, hypnogram, coding, strict=bool(hypnogram))
        make_bed = _recorded_bed(config, source, act=act, labels=labels and labels.since(start))
        reopen = partial(open_file_or_night, file, config.channels.rate_hz)
        _monitor(make_bed, options, web, reopen=reopen, start_s=start)


def play(
    file: RecordingPath,
    name: Annotated[
        str | None,
        Option("--name", metavar="NAME", help="The streams' name.  [default: the file's]"),
    ] = None,
    speed: Speed = "1",
    start: Start = 0.0,
    wait: Annotated[
        bool, Option(help="Hold the first sample until a consumer has connected.")
    ] = True,
    rate: Rate = None,
) -> None:
    """Send a recording as an LSL device, one outlet for each sampling rate."""
    from replay import player
    from streamer.progress import progress_bar

    name, times = file.stem if name is None else name, parse_speed(speed)
    with open_and_warn(file, RecordingOptions(rate=rate).load().channels.rate_hz) as recording:
        held = " It starts when a consumer connects." if wait else ""
        log.info("Playing as %r: somnostream run --lsl %r.%s", name, name, held)
        with progress_bar(file.name, recording.duration_s) as advance_to:
            player.play(
                recording,
                name=name,
                speed=times,
                start_s=start,
                wait=wait,
                on_progress=advance_to,
                until_exit=True,
            )


def open_and_warn(file: Path, rate_hz: float | None) -> "Recording":
    """Open a recording or a night folder, and log what is wrong with it."""
    from streamer.night.playback import open_file_or_night

    recording = open_file_or_night(file, rate_hz)
    for warning in recording.warnings:
        log.warning("%s", warning)
    return recording


def _cue_chunk_s(config: "Config", speed: float, act: bool) -> float | None:
    """A cue that is decided by the first sample of a longer chunk would be late."""
    return _CUE_CHUNK_S if config.cues and act and speed == 1 else None


def _for_the_simulator(config: "Config", options: BedOptions) -> "Config":
    """A config's channels are its own device's. Only flags can mean the simulated ones."""
    from streamer.config.loading import load_config

    channels = load_config(**DeviceOptions.flags(options)).channels
    if config.channels == channels and not config.cueing.channel:
        return config
    log.info("The demo has channels of its own, so the config's are set aside.")
    cueing = config.cueing.model_copy(update={"channel": None})
    return config.model_copy(update={"channels": channels, "cueing": cueing})


def _recorded_bed(config: "Config", source: "Source", **options: Any) -> "BedMaker":
    from streamer.runtime.bed import Bed
    from streamer.runtime.running import claim_folder

    async def make(stack: "Resources") -> "list[Bed]":
        return [Bed(config, source, claim_folder(config, stack, live=False), **options)]

    return make


def _monitor(make_bed: "BedMaker", options: BedOptions, web: WebOptions, **replayed: Any) -> None:
    from streamer.screen.next_steps import Saved

    if bed := _run_bed(options, web, make_bed, **replayed):
        _end(bed.has_done_well, Saved.of([bed]))


def _run_bed(
    options: BedOptions, web: WebOptions, make_bed: "BedMaker", *more: "Display", **replayed: Any
) -> "Bed | None":
    from streamer.runtime.running import monitor_bed, run_loop
    from streamer.screen.display import display

    displays: list[Display] = [*more, partial(display, jsonl=options.jsonl)]
    with web.access() as access:
        if access:
            from streamer.web.live import serving_bed

            displays.insert(0, partial(serving_bed, access, **replayed))
        return run_loop(monitor_bed(make_bed, *displays))


def _end(went_well: bool, saved: "list[Saved]") -> None:
    from streamer.screen.next_steps import say_next_steps

    say_next_steps(saved)
    if not went_well:
        raise Exit(1)


@with_options
def watch(
    web: WebOptions,
    mqtt: Annotated[
        str | None,
        Option(metavar="URL", help="mqtt[s]://HOST:PORT.  [default: a bed's embedded broker]"),
    ] = None,
    config: ConfigFiles = None,
) -> None:
    """Show every bed on a broker."""
    from streamer.config.loading import load_beds
    from streamer.runtime.running import run_loop
    from streamer.screen.watching import watch as watch_broker

    beds = load_beds(config, config_keys(mqtt=config_keys(url=mqtt)))
    expected = [each.bed for each in beds] if len(beds) > 1 else []
    with web.access() as access:
        in_browser = None
        if access:
            from streamer.web.ward import serving_ward

            in_browser = partial(serving_ward, access)
        run_loop(watch_broker(beds[0].mqtt, beds[0].screen, in_browser, expected))


def listen(
    what: Annotated[
        list[str] | None,
        Argument(
            metavar="[TYPE|TOPIC]...",
            help="Event types, or topics with a / or #.  [default: all, and the rules' topics]",
        ),
    ] = None,
    mqtt: Broker = None,
    config: ConfigFiles = None,
    count: Annotated[
        int | None, Option(min=1, metavar="N", help="Stop after this many messages.")
    ] = None,
) -> None:
    """Print the MQTT events of running beds, one a line."""
    from streamer.config.loading import load_beds
    from streamer.runtime.listening import print_messages, topic_filter
    from streamer.runtime.running import run_loop
    from streamer.sinks.mqtt.messages import ROOT

    beds = load_beds(config, config_keys(mqtt=config_keys(url=mqtt)))
    everything = [f"{ROOT}/#", *(topic for bed in beds for topic in bed.topics())]
    run_loop(print_messages(beds[0].mqtt, [*map(topic_filter, what or everything)], count))


def send(
    words: Annotated[
        list[str],
        Argument(
            metavar="COMMAND [ARGUMENT]",
            help="pause_cues, resume_cues, volume DB, fire NAME, note TEXT, lights_off, "
            "lights_on, acknowledge [NAME] or stop.",
        ),
    ],
    name: Annotated[str | None, Option(metavar="CUE", help="For volume: only this cue.")] = None,
    item: Annotated[str | None, Option(metavar="NAME", help="For fire: from the list.")] = None,
    config: ConfigFiles = None,
    bed: BedName = None,
    mqtt: Broker = None,
) -> None:
    """Send a command to a running bed, and print its answer."""
    from streamer.events.commands import fields_of
    from streamer.runtime import sending
    from streamer.runtime.running import run_loop

    # Unknown flags get this far, so that a volume can be negative.
    for flag in (word for word in words if word.startswith("--")):
        raise InputError(f"send has no flag {flag}. --help lists those that it has.")
    loaded = load_bed(config, config_keys(bed=bed, mqtt=config_keys(url=mqtt)))
    fields = fields_of(" ".join(words)) | config_keys(name=name, item=item)
    print(run_loop(sending.send(loaded, fields)).json.decode())


def stop(bed: BedName = None) -> None:
    """End the nights that run on this computer, or one bed's, from another terminal."""
    from streamer.runtime.presence import stop_nights

    log.info("Stopped %s.", ", ".join(stop_nights(bed)))


@with_options
def view(
    night: Annotated[Path, Argument(metavar="NIGHT", help="A night folder, or a recording.")],
    web: WebOptions,
    options: AnalysisOptions,
    hypnogram: Reference = None,
    coding: Coding = None,
) -> None:
    """Page through a night in the browser, and correct its stages."""
    with ExitStack() as stack:
        from streamer.web.access import PortInUseError

        try:
            access = stack.enter_context(web.access_at(_USUAL_PORT if web.web is None else web.web))
        except PortInUseError:
            if web.web is not None:
                raise
            access = stack.enter_context(web.access_at("0"))  # another night is open there
        import asyncio

        from streamer.night.folder import is_night
        from streamer.web.review import night_review, recording_review, serve_review

        flags = options.flags()
        if not is_night(night):
            from streamer.study.replaying import unwatched_config

            review = recording_review(night, unwatched_config(options.config, flags), stack)
        elif options.config or flags.keys() - {"channels"}:
            raise InputError(
                "A night folder is shown as it was staged. Drop --config, --preset, --stager and "
                "--model, or stage it anew with `replay NIGHT --out DIR`."
            )
        else:
            review = night_review(night, flags.get("channels", {}), stack)
        review.compare_with(hypnogram, coding)
        asyncio.run(serve_review(access, review))
