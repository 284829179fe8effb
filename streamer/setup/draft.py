"""A config in the making, and its commented text."""

import os
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from processors.errors import InputError
from processors.signals import Role
from streamer.config.bed import Config, Table
from streamer.config.loading import load_config
from streamer.screen.next_steps import quoted
from streamer.setup.examples import Example, toml_value
from streamer.sinks.mqtt.secrets import Login

EVERY_ADDRESS = "0.0.0.0"

_COMMENTS = {
    "bed": "the name in MQTT topics and on the screens",
    "lsl": "the devices: `somnostream streams` lists them",
    "device": "a BrainFlow board, with its settings after commas",
    "preset": "the settings that suit this device",
    "unit": "of channels that state none",
    "units": "over what these channels state",
    "inverted": "whether a slow wave's down-state is positive",
    "amplifier_highpass_hz": "0 for none",
    "url": "embedded, off, or mqtt://HOST:PORT for a broker of your own",
    "listen": "devices on your network may connect, with the login",
    "login_file": "the user name, then the password",
}


@dataclass
class Draft:
    """The config that `init` will write to `path`, table by table."""

    path: Path
    keys: Table
    """The top-level ones."""
    channels: Table
    mqtt: Table
    cueing: Table = field(default_factory=dict)
    examples: list[Example] = field(default_factory=list)
    found: dict[Role, list[str]] = field(default_factory=dict)
    """The channels that each role has without being told."""
    has_seen_all: bool = False
    """Whether each of the bed's devices was there to be looked at."""
    new_login: Login | None = None

    @property
    def login_path(self) -> Path:
        """The file beside it that holds the broker's login."""
        return self.path.with_name(f"{self.path.stem}.login")

    def config(self) -> Config:
        """What the text means. Raises InputError if that is no config."""
        return load_config(**tomllib.loads(self.text()))

    def text(self) -> str:
        """The config as TOML, with comments."""
        cueing = {k: line for each in self.examples for k, line in each.cueing_lines.items()}
        cueing |= dict(zip(self.cueing, _lines(self.cueing), strict=True))
        parts = [
            "# Written by `somnostream init`. Every key is optional, and a flag wins over it.\n"
            "# Check the set-up:  somnostream doctor --config THIS_FILE\n"
            "# Start the night:   somnostream run --config THIS_FILE",
            "\n".join(["# These keys must stay above the first [heading].", *_lines(self.keys)]),
            "\n".join(["[channels]", *self._channel_lines()]),
            "\n".join(["[mqtt]", *_lines({"url": "embedded"} | self.mqtt)]),
            *["\n".join(["[cueing]", *cueing.values()])] * bool(cueing),
            *(example.own_text for example in self.examples),
        ]
        name = quoted(self.path.name) if self.path.name.isprintable() else "FILE"
        return "\n\n".join(parts).replace("--config THIS_FILE", f"--config {name}") + "\n"

    def save(self, *, replacing: bool) -> None:
        """Write the files: the login first, so that no config names one that is missing."""
        self.config()
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            if login := self.new_login:
                self.login_path.unlink(missing_ok=True)  # or it would keep its permissions
                with open(self.login_path, "x", encoding="utf-8", opener=_private) as file:
                    file.write(f"{login.username}\n{login.password}\n")
            with self.path.open("w" if replacing else "x", encoding="utf-8") as file:
                file.write(self.text())
        except OSError as error:
            raise InputError(
                f"{error.filename} cannot be written ({error.strerror}). Name another file."
            ) from None

    def _channel_lines(self) -> Iterator[str]:
        yield '# A role lists its channels, the best first. "C4-M1" derives one, and [] means none.'
        yield from _lines(self.channels)
        if found := {r: labels for r, labels in self.found.items() if r not in self.channels}:
            yield "# These were found, and will be again. Remove a # to choose for yourself."
            yield from (f"# {role} = {toml_value(labels)}" for role, labels in found.items())


def _lines(table: Table) -> Iterator[str]:
    for key, value in table.items():
        line = f"{key} = {toml_value(value)}"
        yield f"{line:<31} # {_COMMENTS[key]}" if key in _COMMENTS else line


def _private(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)
