"""What a person or a program may tell a bed, and the event that answers it."""

from dataclasses import dataclass
from typing import Any, Literal, Self, get_args

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, ValidationError, model_validator

from processors.errors import InputError
from processors.text import printable

Verb = Literal[
    "pause_cues",
    "resume_cues",
    "volume",
    "fire",
    "note",
    "lights_off",
    "lights_on",
    "move_note",
    "remove_note",
    "acknowledge",
    "stop",
]
_NEEDED = {
    "volume": ("volume_db",),
    "fire": ("name",),
    "note": ("text",),
    "move_note": ("text", "at_s", "to_s"),
    "remove_note": ("text", "at_s"),
}
_OPTIONAL = {"volume": "name", "fire": "item", "acknowledge": "name"}
_OPTIONAL |= dict.fromkeys(("note", "lights_off", "lights_on"), "at_s")
OF_ANY = {"command", "id", "time", "sender"}
"""The fields that are no arguments."""
LONGEST_NOTE = 2000
KEPT_IDS = 10_000


class Command(BaseModel):
    """One command with its arguments."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        defer_build=True,
    )

    command: Verb
    name: str | None = Field(default=None, max_length=200)
    """A cue or an alert rule. Without one, `volume` and `acknowledge` mean all."""
    item: str | None = Field(default=None, max_length=200)
    volume_db: float | None = None
    text: str | None = Field(default=None, max_length=LONGEST_NOTE)
    at_s: float | None = Field(default=None, ge=0)
    """A note's second of the night. A new one is by default about the present."""
    to_s: float | None = Field(default=None, ge=0)
    id: str | None = Field(default=None, max_length=200)
    """It comes back in the answer. A command with a known id is answered, but not obeyed again."""
    time: AwareDatetime | None = None
    """When it was sent."""
    sender: str | None = Field(default=None, max_length=200)

    @model_validator(mode="after")
    def _has_its_arguments(self) -> Self:
        given = self.model_dump(exclude_none=True, exclude=OF_ANY).keys()
        needed = _NEEDED.get(self.command, ())
        for key in sorted(given - {*needed, _OPTIONAL.get(self.command)}):
            raise ValueError(f"{self.command} takes no {key}")
        for key in sorted(needed - given):
            raise ValueError(f"{self.command} needs its {key}")
        return self


@dataclass(frozen=True)
class Answer:
    """The `command` event. Its `t` is when the command took effect, or was refused."""

    command: str | None
    sender: str
    """`terminal`, `browser`, `python`, `mqtt` or `lsl`, and then any name that the sender gave."""
    outcome: Literal["done", "refused"]
    reason: str | None = None
    """Why it was refused."""
    id: str | None = None
    name: str | None = None
    item: str | None = None
    volume_db: float | None = None
    text: str | None = None
    at_s: float | None = None
    to_s: float | None = None


def fields_of(words: str) -> dict[str, Any]:
    """The fields of a command that is given in words, such as `volume -35`."""
    verb, _, rest = words.strip().partition(" ")
    verb = verb.lower().replace("-", "_")
    main = _NEEDED[verb][0] if verb in _NEEDED else _OPTIONAL.get(verb, "text")
    return {"command": verb, main: rest.strip() or None}


def command_of(fields: dict[str, Any]) -> Command:
    """The command with these fields. Raises InputError, with the first thing that is wrong."""
    try:
        return Command.model_validate(fields)
    except ValidationError as invalid:
        error = invalid.errors()[0]
    if error["loc"] == ("command",):
        raise InputError(f"The command must be one of: {', '.join(get_args(Verb))}.")
    why = "there is no such field" if error["type"] == "extra_forbidden" else error["msg"]
    why = why.removeprefix("Value error, ").replace("Input should", "it should")
    raise InputError(printable(": ".join([*map(str, error["loc"]), why])) + ".")
