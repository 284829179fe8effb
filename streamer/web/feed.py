"""What passes over a browser's socket: its commands, and the news that a feed gives it."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter

from streamer.night.corrections import Edit
from streamer.runtime.bedside import Alarm

Message = dict[str, Any]

MOST_BYTES = 256 * 1024
LONGEST_PAGE_S = 300
MOST_LANES = 128


class _Command(BaseModel):
    model_config = ConfigDict(strict=True, frozen=True, extra="forbid", allow_inf_nan=False)


_EdgeHz = Literal[0] | Annotated[float, Field(ge=0.01, le=10_000)]


class Lane(_Command):
    """A signal less the mean of its references. A filter that is None is the usual one."""

    label: str
    signal: str
    references: list[str] = []
    low_hz: _EdgeHz | None = None
    high_hz: _EdgeHz | None = None
    mains_hz: Literal["auto", "off", 50, 60] | None = None


class ShowPage(_Command):
    """Send this page of traces."""

    do: Literal["show"]
    number: int
    """It comes back with the page, so that the browser can drop one that it no longer wants."""
    start_s: float | None = Field(ge=0, le=1e9)
    """None follows the newest signal."""
    span_s: float = Field(ge=1, le=LONGEST_PAGE_S)
    columns: int = Field(ge=16, le=4096)
    lanes: list[Lane] = Field(max_length=MOST_LANES)


class Change(_Command):
    """Something to store. The browser keeps it, and sends it again, until it is answered."""

    id: str = Field(max_length=100)
    night: str
    """The night that the page showed, since another may have begun at its address."""


class Tell(Change):
    """One of a bed's commands."""

    do: Literal["tell"]
    command: dict[str, Any]
    sent_s: float
    """When it was given, in seconds of the night."""


class Acknowledge(_Command):
    """Quiet alarms, by their keys."""

    do: Literal["acknowledge"]
    alerts: list[str]
    """Those that the user saw: one that was raised meanwhile stays loud."""


class Score(Change):
    """Correct an epoch's stage in review."""

    do: Literal["score"]
    epoch: int = Field(ge=0)
    stage: Literal["W", "N1", "N2", "N3", "REM", "unknown"] | None
    """None takes the user's stage back."""


class ScoreEvent(Change):
    """Accept, reject, add or move an event in review."""

    do: Literal["score_event"]
    key: str
    edit: Edit | None
    """None takes back the edit whose id is `key`."""


Command = Annotated[ShowPage | Tell | Acknowledge | Score | ScoreEvent, Field(discriminator="do")]
read_command = TypeAdapter[Command](Command).validate_json


class Feed(ABC):
    """One browser's news. Nothing is queued for it: it is asked when the browser has room, and
    tells what has changed since, so a slow browser only gets its news less often."""

    period_s: float
    """How often it is asked."""

    @abstractmethod
    async def news(self) -> list[Message]:
        """What has changed: everything at first, and something about every second."""

    @abstractmethod
    async def take(self, command: Command) -> None:
        """Carry out a command, and store a `Change`. Raises InputError for what cannot be done."""

    def close(self) -> None:  # noqa: B027
        """The browser has left."""


def alarm_messages(alarms: Iterable[Alarm]) -> list[Message]:
    """Alarms as a page takes them."""
    return [{"key": k, "words": words, "acknowledged": a.acknowledged} for k, words, a in alarms]
