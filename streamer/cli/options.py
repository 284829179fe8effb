"""The options that several commands share."""

import functools
import inspect
import json
import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import asdict, dataclass, fields, is_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

from processors.errors import InputError
from processors.text import printable

if TYPE_CHECKING:
    from replay.recordings.recording import Recording
    from streamer.config.bed import Config
    from streamer.web.access import Access

USUAL_CONFIG = Path("somnostream.toml")


def _labels(role: str) -> Any:
    return Option(
        metavar="LABEL",
        help=f"The {role} channel, in place of those found. Repeatable; A-B derives one; or none.",
    )


RecordingPath = Annotated[
    Path,
    Argument(
        metavar="FILE",
        help="A recording (EDF, XDF, WFDB, a wearable's CSV, RR intervals, a ZMax folder, ...) "
        "or a night folder.",
    ),
]
Speed = Annotated[str, Option(metavar="N|max", help="Times real time.")]
Start = Annotated[float, Option(metavar="S", help="Begin this many seconds in.")]
Coding = Annotated[
    str | None,
    Option(
        metavar="CODES",
        help="What a scoring leaves unsaid: its codes (aasm, rk, ucddb or 0=W,1=N1,...), "
        "epoch=20, times=starts|ends|durations, start=S. Join them with commas.",
    ),
]
ConfigFiles = Annotated[
    list[Path] | None,
    Option(
        metavar="F",
        help="A TOML config. Repeatable: rules add up, and later keys win. Flags win over all.",
    ),
]
Streams = Annotated[
    list[str] | None,
    Option(metavar="NAME", help="A stream's name, NAME@HOST or source id. Repeatable."),
]
BoardName = Annotated[
    str | None,
    Option(metavar="BOARD", help="A BrainFlow board, such as muse_2 or cyton,serial_port=COM3."),
]
Wait = Annotated[float, Option(metavar="S", min=0, max=3600, help="How long to look for streams.")]
Broker = Annotated[
    str | None,
    Option(metavar="URL", help="embedded, off or mqtt[s]://HOST:PORT.  [default: embedded]"),
]
AsJson = Annotated[bool, Option("--json", help="Print JSON.")]
Force = Annotated[bool, Option("--force", help="Replace files of the same names.")]
BedName = Annotated[str | None, Option(metavar="NAME", help="One of the config's beds.")]
Reference = Annotated[Path | None, Option(metavar="F", help="A scoring to show as the reference.")]
Rate = Annotated[float | None, Option(metavar="HZ", help="The rate of a table without times.")]
StagesFrom = Literal["live", "revised", "corrected", "reference"]
Stages = Annotated[
    StagesFrom | None,
    Option(help="The hypnogram to go by.  [default: revised, with your corrections]"),
]


_ROLES = ("eeg", "eog", "emg", "ecg", "airflow", "effort", "spo2", "pulse", "leg")


@dataclass(frozen=True)
class DeviceOptions:
    """The flags that say what a device's channels are."""

    preset: Annotated[
        str | None, Option(metavar="NAME", help="muse, openbci, polar-h10 or psg.")
    ] = None
    eeg: Annotated[list[str] | None, _labels("EEG")] = None
    eog: Annotated[list[str] | None, _labels("EOG")] = None
    emg: Annotated[list[str] | None, _labels("EMG")] = None
    ecg: Annotated[list[str] | None, _labels("ECG")] = None
    airflow: Annotated[list[str] | None, _labels("airflow")] = None
    effort: Annotated[list[str] | None, _labels("effort")] = None
    spo2: Annotated[list[str] | None, _labels("SpO2")] = None
    pulse: Annotated[list[str] | None, _labels("pulse wave")] = None
    leg: Annotated[list[str] | None, _labels("leg EMG")] = None
    unit: Annotated[
        str | None,
        Option(
            metavar="uV|LABEL=uV,...",
            help="The unit of channels that state none, or of the named ones, whatever they say.",
        ),
    ] = None

    def flags(self) -> dict[str, Any]:
        """The config keys that these options set."""
        roles = {role: getattr(self, role) for role in _ROLES}
        channels: dict[str, list[str]] = {
            role: [] if named == ["none"] else named for role, named in roles.items() if named
        }
        units = config_keys(unit=self.unit)
        if self.unit and "=" in self.unit:
            named = (part.rpartition("=") for part in self.unit.split(","))
            units = {"units": {label.strip(): unit.strip() for label, _, unit in named}}
        return config_keys(preset=self.preset, channels=config_keys(**channels, **units))


@dataclass(frozen=True)
class ChannelOptions(DeviceOptions):
    """The device's flags, and the config files."""

    config: ConfigFiles = None

    def load(self, recording: "Recording | None" = None, **defaults: Any) -> "Config":
        """The one bed's config: these flags, over the files, over a night's own settings.

        `defaults` are flags too, unless the user has given them.
        """
        from streamer.night.playback import recorded_settings

        base = recorded_settings(recording) if recording else {}
        return load_bed(self.config, defaults | self.flags(), base)


@dataclass(frozen=True)
class RecordingOptions(ChannelOptions):
    """The flags of a command that opens a recording."""

    rate: Rate = None

    def flags(self) -> dict[str, Any]:
        """The config keys that these options set."""
        flags = super().flags()
        channels = flags.get("channels", {}) | config_keys(rate_hz=self.rate)
        return flags | config_keys(channels=channels)


@dataclass(frozen=True)
class StagerOptions(ChannelOptions):
    """The flags of a command that stages."""

    stager: Annotated[str | None, Option(metavar="NAME", help="Another stager or plug-in.")] = None
    model: Annotated[
        str | None, Option(metavar="F", help="Stage with a `train` model, or an ONNX one.")
    ] = None

    def flags(self) -> dict[str, Any]:
        """The config keys that these options set."""
        staging = config_keys(stager=self.stager, model=self.model)
        return super().flags() | config_keys(staging=staging)


@dataclass(frozen=True)
class AnalysisOptions(StagerOptions, RecordingOptions):
    """The flags of a command that stages a recording."""


@dataclass(frozen=True)
class BedOptions(StagerOptions):
    """The flags of a command that runs a bed."""

    bed: Annotated[str | None, Option(metavar="NAME", help="Bed name.  [default: bed1]")] = None
    mqtt: Broker = None
    out: Annotated[Path | None, Option(metavar="DIR", help="The night folder.")] = None
    no_record: Annotated[bool, Option("--no-record", help="Write no night folder.")] = False
    duration: Annotated[float | None, Option(metavar="S", help="Seconds of signal to run.")] = None
    hop: Annotated[
        float | None, Option(metavar="S", help="Seconds between rolling estimates.  [default: 5]")
    ] = None
    jsonl: Annotated[
        bool, Option("--jsonl", help="Print events, one a line, in place of the dashboard.")
    ] = False

    def flags(self) -> dict[str, Any]:
        """The config keys that these options set."""
        if self.out and self.no_record:
            raise InputError("--out names a night folder and --no-record forbids one. Drop either.")
        return super().flags() | config_keys(
            bed=self.bed,
            mqtt=config_keys(url=self.mqtt),
            out=self.out,
            record=False if self.no_record else True if self.out else None,
            duration_s=self.duration,
            hop_s=self.hop,
        )


@dataclass(frozen=True)
class ReplayOptions(BedOptions, RecordingOptions):
    """The flags of a command that runs a bed on a recording."""


@dataclass(frozen=True)
class WebOptions:
    """The flags of the browser view."""

    web: Annotated[
        str | None,
        Option(metavar="[HOST:]PORT", help="Serve the browser view here. 0 takes a free port."),
    ] = None
    web_cert: Annotated[Path | None, Option(metavar="F", help="Its TLS certificate.")] = None
    web_key: Annotated[Path | None, Option(metavar="F", help="The certificate's key.")] = None
    web_name: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Another name that browsers know this computer by."),
    ] = None

    def access(self) -> "AbstractContextManager[Access | None]":
        """The browser view's listening socket, or None without `--web`."""
        if self.web is not None:
            return self.access_at(self.web)
        if self != WebOptions():
            raise InputError("--web-cert, --web-key and --web-name need --web. Give --web PORT.")
        return nullcontext()

    def access_at(self, address: str) -> "Access":
        """The browser view's listening socket at `[HOST:]PORT`."""
        from streamer.web.access import Access

        names = self.web_name or ()
        return Access(address, names=names, certificate=self.web_cert, key=self.web_key)


def load_bed(files: list[Path] | None, flags: dict[str, Any], base: Any = None) -> "Config":
    """The config of a command that serves one bed."""
    from streamer.config.loading import load_beds

    return load_beds(files, flags, base=base, single=True)[0]


def print_json(result: object) -> None:
    """Print a command's result, with its dataclasses as objects."""
    print(json.dumps(result, indent=2, default=asdict))


def print_paths(*paths: Path) -> None:
    """Print the files that a command has written, one a line."""
    for path in paths:
        print(printable(str(path), 4000))


def config_keys(**values: Any) -> dict[str, Any]:
    """The config keys among these that the user has set."""
    return {key: value for key, value in values.items() if value not in (None, {})}


def with_options(command: Callable[..., None]) -> Callable[..., None]:
    """Offer the fields of each parameter that is a dataclass as options of the command."""
    keyword = inspect.Parameter.KEYWORD_ONLY
    declared = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {
        each.name: each.annotation for each in declared if is_dataclass(each.annotation)
    }
    parameters = [each.replace(kind=keyword) for each in declared if each.name not in groups]
    parameters += [
        inspect.Parameter(field.name, keyword, default=field.default, annotation=field.type)
        for group in groups.values()
        for field in fields(group)
    ]

    @functools.wraps(command)
    def run(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{field.name: values.pop(field.name) for field in fields(group)})
        command(**values)

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def parse_speed(text: str) -> float:
    """A `--speed` as a multiple of real time. `max` is infinite."""
    try:
        speed = math.inf if text.lower() == "max" else float(text)
    except ValueError:
        speed = math.nan
    if not speed > 0:
        raise InputError(f"--speed {text} is no speed. Give a number above 0, or max.")
    return speed
