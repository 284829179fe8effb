"""What a bed asks of the places that its events go to."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Self

from streamer.events import Event


class Sink(ABC):
    """Entered before the first event. On leaving it delivers what it can, in bounded time."""

    name: str

    @abstractmethod
    def offer(self, events: Sequence[Event]) -> None:
        """Take events without waiting, into a bounded queue."""

    async def caught_up(self) -> None:  # noqa: B027
        """Return once there is room. Only a replay waits for this, so that it loses nothing."""

    def state(self) -> tuple[bool, str] | None:
        """Whether it is well, and a few words for the screen; None if there is nothing to show."""
        return None

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:  # noqa: B027
        pass
