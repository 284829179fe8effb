"""The computer itself: liblsl, sound, the trigger port, the disk, and sleep."""

import os
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

import psutil

from processors.errors import InputError
from processors.signals import StreamInfo
from replay.liblsl import load_pylsl
from streamer.config.bed import Config
from streamer.night.claim import PLANNED_NIGHT_S, Claim, free_mb, needed_mb
from streamer.night.folder import is_night
from streamer.runtime.awake import can_be_kept_awake
from streamer.runtime.running import NIGHTS
from streamer.setup.checks.finding import Check, Finding
from streamer.sinks.sound.sink import SoundSink
from streamer.sinks.trigger import open_port, wants_triggers

_LIBLSL, _SOUND, _DISK, _SLEEP = map(Check, ("liblsl", "sound", "disk", "sleep"))
_TRIGGER = Check("trigger")

_SPARE_MB = 500  # where the default alert `disk_nearly_full` is raised
_GNOME_POWER = "org.gnome.settings-daemon.plugins.power"
_GNOME_IDLE = "sleep-inactive-ac-type"


def check_liblsl() -> Finding:
    """Whether LSL's library loads."""
    try:
        major, minor = divmod(load_pylsl().library_version(), 100)
    except InputError as error:
        return _LIBLSL.refused(error)
    return _LIBLSL.ok(f"Version {major}.{minor} is loaded.")


def check_sound(config: Config) -> Finding:
    """Whether the rules' sounds can be played. The device is opened, and plays silence."""
    if not (rules := [rule for rule in config.own_rules() if rule.has_sound]):
        return _SOUND.ok("No cue or alert plays a sound, so none is needed.")
    try:
        speaker = SoundSink(config).speaker
        speaker.open()
    except InputError as error:
        return _SOUND.refused(error, "Install it, and run this again.")
    speaker.close()
    return _SOUND.ok(f"{speaker.name} plays. `somnostream fire {rules[0].name}` lets you hear it.")


def check_triggers(configs: Sequence[Config]) -> Iterator[Finding]:
    """Whether the trigger ports open, all at once as in a night. Each is sent a 0."""
    with ExitStack() as stack:
        for config in (each for each in configs if each.cueing.trigger_port):
            name = config.cueing.trigger_port
            if not wants_triggers(config):
                yield _TRIGGER.warning(f"Nothing is sent to {name}.", "Give a cue a code.")
                continue
            try:
                stack.enter_context(open_port(config.cueing))
            except InputError as error:
                yield _TRIGGER.refused(error)
            else:
                yield _TRIGGER.ok(f"{name} opens. `somnostream fire` sends a rule's code.")


def check_disk(beds: Sequence[tuple[Config, Sequence[StreamInfo]]]) -> Iterator[Finding]:
    """Whether each night can be written. Beds on one disk need their room together."""
    needs: dict[int, tuple[Path, float]] = {}
    for config, streams in beds:
        if not config.record:
            yield _DISK.warning(f"{config.bed} records nothing.", "Take record = false out.")
            continue
        wanted = (config.out or NIGHTS).absolute()
        folder = next(each for each in (wanted, *wanted.parents) if os.path.exists(each))  # noqa: PTH110
        try:
            tempfile.TemporaryFile(dir=folder).close()
            if config.out and folder == wanted:
                Claim(wanted, config.bed, live=True).release()
                if is_night(wanted):
                    text = f"{wanted} holds a night, and `run` would add to it."
                    yield _DISK.warning(text, "For a new night or sleeper, give another --out.")
        except OSError as error:
            text = f"The night cannot be written to {wanted} ({error.strerror})."
            yield _DISK.failed(text, "Start from another folder, or give --out.")
            continue
        except InputError as error:
            yield _DISK.refused(error)
            continue
        recorded = streams if config.record_signals else ()
        own_mb = needed_mb(recorded, config.duration_s or PLANNED_NIGHT_S)
        first, others_mb = needs.get(disk := folder.stat().st_dev, (folder, _SPARE_MB))
        needs[disk] = first, others_mb + own_mb
    for folder, wanted_mb in needs.values():
        room_mb = free_mb(folder)
        text = f"{folder} has {room_mb / 1e3:.1f} GB free, and {wanted_mb / 1e3:.1f} GB is needed."
        fix = "Free some room, or give --out a folder on another disk."
        yield _DISK.ok(text) if room_mb >= wanted_mb else _DISK.failed(text, fix)


def check_sleep() -> Iterator[Finding]:
    """Whether the computer will stay awake all night."""
    if can_be_kept_awake():
        yield _SLEEP.ok("A night can keep this computer awake.")
    elif (idle := _gnome_when_idle()) == "nothing":
        yield _SLEEP.ok("This computer is set not to sleep while it is plugged in.")
    elif idle:
        yield _SLEEP.failed(
            f"This computer is set to {idle} when idle, and a night may not prevent that.",
            f"gsettings set {_GNOME_POWER} {_GNOME_IDLE} nothing",
        )
    else:
        yield _SLEEP.warning(
            "A night cannot keep this computer awake from here.",
            "Turn sleep mode off in its power settings, if it has one.",
        )
    if battery := getattr(psutil, "sensors_battery", lambda: None)():
        if battery.power_plugged is False:
            text = f"It runs on its battery, which is at {battery.percent:.0f}%."
            yield _SLEEP.warning(text, "Plug it in, and leave the lid open.")
        else:
            yield _SLEEP.ok("It is plugged in. Leave the lid open.")


def _gnome_when_idle() -> str | None:
    if "GNOME" not in os.environ.get("XDG_CURRENT_DESKTOP", ""):
        return None
    command = ["gsettings", "get", _GNOME_POWER, _GNOME_IDLE]
    try:
        setting = subprocess.run(command, capture_output=True, text=True, timeout=5, check=True)
    except (OSError, subprocess.SubprocessError):
        return None
    action = setting.stdout.strip("'\n")
    return action if action in ("suspend", "hibernate", "shutdown") else "nothing"
