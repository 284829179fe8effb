"""What a bed and the places that its events go to ask of each other."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Literal, Protocol, Self

from streamer.config.bed import Config
from streamer.config.cues import CueRule
from streamer.events.event import Event

CueOutput = Literal["sound", "topic", "marker", "trigger"]
LATE = "late"


class Publisher(Protocol):
    """All that a sink may ask of its bed."""

    config: Config
    live: bool
    acts: bool
    """Whether alerts and cues may drive devices."""
    night: str
    """The night's id."""
    recorded: bool
    """Whether a night folder keeps what a sink could not deliver."""
    undelivered: Sequence[Event]
    """The stages and alerts of earlier runs that no broker has acknowledged."""

    def announce(self) -> None:
        """Publish the status afresh."""

    def last_will(self) -> Event:
        """The status for a broker to publish if the bed vanishes."""

    def mark_delivered(self, seq: int) -> None:
        """Note that a broker has every stage and alert up to `seq`."""

    def hear_command(self, payload: bytes, age_s: float, retained: bool) -> None:
        """Take a message from the bed's MQTT topic for commands."""

    def lsl_time(self, t: float) -> float | None:
        """A time of the night on this computer's LSL clock; None for a recording."""


class Sink(ABC):
    """An output for a bed's events.

    It is entered before the first event. On leaving it delivers what it can, in bounded time.
    """

    name: str
    cue_output: CueOutput | None = None
    """The part of a cue that `cue` delivers."""
    takes_commands = False
    reads_estimates = True
    """If no sink does, a replay that keeps no night folder spares itself the rolling estimates."""
    has_failed = False
    """After leaving: whether a device that it switched on may still be on."""

    @abstractmethod
    def offer(self, events: Sequence[Event]) -> None:
        """Take events without waiting, into a bounded queue."""

    def cue(self, event: Event, rule: CueRule, due: float | None) -> str | None:
        """Deliver a cue now or never, and say why not. `due` is by `time.perf_counter`."""
        return None

    async def caught_up(self) -> None:  # noqa: B027
        """Return once there is room. Only a replay waits for this, so that it loses nothing."""

    def state(self) -> tuple[bool, str] | None:
        """Whether it is well, and a few words for the screen; None if there is nothing to show."""
        return None

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:  # noqa: B027
        pass
