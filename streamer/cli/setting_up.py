"""The commands that set a bed up: init, doctor, fire, latency, streams, inspect and schema."""

import json
import logging
import math
import statistics
import sys
import time
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from processors.errors import InputError
from processors.text import printable
from streamer.cli.monitoring import open_and_warn
from streamer.cli.options import (
    USUAL_CONFIG,
    AsJson,
    BedName,
    BoardName,
    Broker,
    ChannelOptions,
    ConfigFiles,
    DeviceOptions,
    RecordingOptions,
    RecordingPath,
    Streams,
    Wait,
    config_keys,
    load_bed,
    print_json,
    with_options,
)

Names = list[str] | None
log = logging.getLogger(__name__)

_STYLES = {"ok": "green", "warning": "yellow", "failed": "bold red"}
_WORK_MS = 10  # from a chunk's arrival to the decision
_NEGLIGIBLE_MS = 10
_DEGREES_PER_MS = 0.3  # of a slow wave at 0.8 Hz


@with_options
def init(
    options: DeviceOptions,
    file: Annotated[Path, Argument(metavar="FILE", help="The config to write.")] = USUAL_CONFIG,
    lsl: Streams = None,
    device: BoardName = None,
    bed: Annotated[str | None, Option(metavar="NAME", help="The bed's name.")] = None,
    examples: Annotated[
        Names,
        Option("--rule", "--cue", metavar="NAME", help="An example from --list. Repeatable."),
    ] = None,
    topic: Annotated[
        Names,
        Option(metavar="[NAME=]TOPIC", help="Where all examples publish, or the named one."),
    ] = None,
    wake: Annotated[
        str | None, Option(metavar="FROM-TO", help="The smart alarm's times, as 6:30-7:00.")
    ] = None,
    sound: Annotated[
        list[Path] | None,
        Option(metavar="F", help="A WAV file, or a folder of them, for memory-reactivation."),
    ] = None,
    mqtt: Broker = None,
    home_network: Annotated[
        bool,
        Option("--home-network", help="Open the embedded broker to a lamp, with a new password."),
    ] = False,
    wait: Wait = 5,
    look: Annotated[
        float, Option(metavar="S", min=0, max=3600, help="How long to show the channels' quality.")
    ] = 8,
    yes: Annotated[bool, Option("--yes", "-y", help="Ask nothing, as without a terminal.")] = False,
    force: Annotated[bool, Option("--force", help="Replace the file if it exists.")] = False,
    list_examples: Annotated[
        bool, Option("--list", help="Only list the example rules and cues.")
    ] = False,
) -> None:
    """Look at your devices, ask a few questions, and write a config."""
    from streamer.cli.overview import plain_console
    from streamer.config.loading import shipped_folder
    from streamer.setup.asking import Asker
    from streamer.setup.choosing_actions import InitFlags
    from streamer.setup.draft import Draft
    from streamer.setup.examples import shipped_examples
    from streamer.setup.init import initialise

    if list_examples:
        for name, example in shipped_examples().items():
            print(f"{'--cue ' if example.is_cue else '--rule'} {name:<22} {example.title}")
        print(f"Their files, and those for Mosquitto and systemd, are in {shipped_folder()}")
        return
    keys = config_keys(bed=bed, lsl=lsl, device=device) | options.flags()
    channels = keys.pop("channels", {})
    has_terminal = all(stream and stream.isatty() for stream in (sys.stdin, sys.stdout))
    initialise(
        Draft(file, keys, channels, config_keys(url=mqtt)),
        Asker(plain_console(), asks=has_terminal and not yes),
        InitFlags(examples or (), topic or (), wake, sound or (), home_network),
        force=force,
        wait_s=wait,
        look_s=look,
    )


@with_options
def doctor(
    options: ChannelOptions,
    lsl: Streams = None,
    device: BoardName = None,
    bed: BedName = None,
    mqtt: Broker = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="The night folder.")] = None,
    wait: Wait = 5,
    look: Annotated[
        float, Option(metavar="S", min=0, max=3600, help="How long to listen to the streams.")
    ] = 10,
    as_json: AsJson = False,
) -> None:
    """Check what could spoil a night, and tell how to mend it."""
    from rich.text import Text

    from streamer.cli.overview import plain_console
    from streamer.config.loading import load_beds
    from streamer.setup.doctor import examine

    flags = config_keys(lsl=lsl, device=device, bed=bed, mqtt=config_keys(url=mqtt), out=out)
    configs = load_beds(options.config, options.flags() | flags, single=bool(lsl or device))
    which = "" if options.config else " the defaults, since no --config is given"
    log.info("Checking%s. Streams are listened to for %g s.", which, look)
    console = plain_console()
    findings = []
    for finding in examine(configs, wait_s=wait, look_s=look):
        findings.append(finding)
        if not as_json:
            state = Text(f"{finding.state:<9}", _STYLES[finding.state])
            text = printable(finding.text, 2000)
            console.print(Text.assemble(state, f"{finding.check:<10}", text))
            for line in f"Fix: {finding.fix}".splitlines() if finding.fix else ():
                console.print(" " * 19 + printable(line, 2000))
    failed, doubts = (sum(f.state == state for f in findings) for state in ("failed", "warning"))
    verdict = f"\n{'Not ready' if failed else 'Ready'}. Failed: {failed}. Warnings: {doubts}."
    print(json.dumps([*map(asdict, findings)], indent=2) if as_json else verdict)
    if failed:
        raise Exit(1)


def fire(
    name: Annotated[str, Argument(metavar="NAME", help="A cue or an alert rule.")],
    config: ConfigFiles = None,
    bed: BedName = None,
    mqtt: Annotated[str | None, Option(metavar="URL", help="In place of the config's.")] = None,
    volume: Annotated[
        float | None, Option(metavar="DB", help="In place of the rule's volume_db.")
    ] = None,
    hold: Annotated[
        float, Option(min=0, metavar="S", help="Seconds before a rule's clear_payload.")
    ] = 2.0,
    wait: Annotated[
        float, Option(min=0, max=3600, metavar="S", help="How long to wait for a subscriber.")
    ] = 10.0,
) -> None:
    """Set off a cue or an alert rule once, to set the volume or check a lamp."""
    from streamer.runtime import firing, sending
    from streamer.runtime.presence import running_beds
    from streamer.runtime.running import run_loop

    loaded = load_bed(config, config_keys(bed=bed, mqtt=config_keys(url=mqtt)))
    if loaded.bed in running_beds():
        if volume is not None:
            raise InputError(f"{loaded.bed} has a night running. Use `somnostream send volume`.")
        log.info("%s has a night running, so this goes to it as a command.", loaded.bed)
        run_loop(sending.send(loaded, {"command": "fire", "name": name}))
        return
    if volume is not None:
        _check_volume(volume, loaded.cueing.max_volume_db)
        for key in ("cues", "alerts"):
            rules = (rule.model_copy(update={"volume_db": volume}) for rule in getattr(loaded, key))
            loaded = loaded.model_copy(update={key: tuple(rules)})
    run_loop(firing.fire(loaded, name, hold_s=hold, wait_s=wait))


def latency(
    config: ConfigFiles = None,
    bed: BedName = None,
    heard_by: Annotated[
        str | None, Option("--input", metavar="NAME", help="The input that hears the output.")
    ] = None,
    volume: Annotated[
        float | None, Option(metavar="DB", help="[default: the config's max_volume_db]")
    ] = None,
    count: Annotated[int, Option(min=2, max=1000, metavar="N", help="How many sounds.")] = 10,
    eeg_delay: Annotated[
        int, Option(min=0, metavar="MS", help="The age of a chunk's oldest sample on arrival.")
    ] = 50,
) -> None:
    """Measure the sound's latency from a loop-back, and tell which latency_ms to set."""
    from processors.triggers.phase import LONGEST_LATENCY_MS
    from streamer.sinks.sound.loop_back import measure
    from streamer.sinks.sound.speaker import Speaker

    cueing = load_bed(config, config_keys(bed=bed)).cueing
    volume = cueing.max_volume_db if volume is None else volume
    _check_volume(volume, cueing.max_volume_db)
    speaker = Speaker(cueing.sound_device, cueing.max_volume_db)
    found = measure(speaker, heard_by, volume, count)
    notice_ms, delay_ms = 1000 * found.notice_s, 1000 * statistics.median(found.delays_s)
    print(f"{printable(speaker.name)} needs a sound {notice_ms:.0f} ms before its start.")
    print(
        f"{len(found.delays_s)} of {count} sounds were heard, {delay_ms:+.1f} ms from their "
        f"schedule, SD {1000 * statistics.stdev(found.delays_s):.1f} ms."
    )
    needed_ms = 5 * math.ceil((notice_ms + eeg_delay + _WORK_MS) / 5)
    if needed_ms > LONGEST_LATENCY_MS:
        print(f"That takes {needed_ms} ms, and latency_ms ends at {LONGEST_LATENCY_MS}.")
        print("Use a wired sound device, or shorter chunks of EEG.")
    else:
        print(f"With EEG that is up to {eeg_delay} ms old on arrival, set latency_ms = {needed_ms}")
    if delay_ms > _NEGLIGIBLE_MS:
        print(
            f"The device does not report the last {delay_ms:.0f} ms, so its sounds are that late. "
            f"For slow waves, lower phase_deg by {_DEGREES_PER_MS * delay_ms:.0f}."
        )


def _check_volume(volume_db: float, most_db: float) -> None:
    if not -120 <= volume_db <= most_db:
        raise InputError(
            f"--volume {volume_db:g} is out of range. Give -120 to {most_db:g}, "
            "or raise max_volume_db under [cueing]."
        )


@with_options
def streams(options: ChannelOptions, wait: Wait = 1.5, as_json: AsJson = False) -> None:
    """List the LSL streams, and the role that each channel would get."""
    from streamer.cli.overview import describe_listings, print_listings
    from streamer.sources.lsl.directory import Directory

    config = load_bed(options.config, options.flags())
    directory = Directory()
    time.sleep(wait)
    found = describe_listings(directory.listings(), config.channels)
    if as_json:
        print_json(found)
    else:
        print_listings(found)


@with_options
def inspect(file: RecordingPath, options: RecordingOptions, as_json: AsJson = False) -> None:
    """Show a recording's channels, and the role that each would get."""
    from streamer.cli.overview import describe_recording, print_recording

    with open_and_warn(file, options.load().channels.rate_hz) as recording:
        found = describe_recording(recording, options.load(recording).channels)
    if as_json:
        print_json(found)
    else:
        print_recording(file.name, found)


def schema(
    kind: Annotated[
        str | None, Argument(metavar="[TYPE]", help="An event type, such as stage.  [default: all]")
    ] = None,
) -> None:
    """Print the JSON Schema of the events."""
    from streamer.events.schema import event_schema

    print_json(event_schema(kind))
