"""One start of a monitor, and what it takes over from earlier starts of the same night."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np

from processors.signals import Context
from streamer.engine.guard import Guard
from streamer.events.event import Event


@dataclass(frozen=True)
class Resume:
    """Where an earlier run of the same night left off."""

    first_epoch: int = 0
    next_seq: int = 0
    published_s: float = 0.0
    context: Context = field(default_factory=dict)
    probabilities: Sequence[dict[str, float] | None] = ()
    """Those of the epochs just before `first_epoch`."""
    so_far: str = ""
    """That of the last `stage` event."""


@dataclass(frozen=True)
class PastRuns:
    """What the runs so far left behind. For a new night, nothing."""

    start: datetime | None = None
    resume: Resume = field(default_factory=Resume)
    clock_state: dict[str, float] = field(default_factory=dict)
    undelivered: Sequence[Event] = ()
    devices: Sequence[tuple[str, ...]] = ()
    """The name, type and id of each live signal."""
    commands: Sequence[Event] = ()
    """The latest answers, so that a command that is sent again is not obeyed again."""
    notes: Sequence[tuple[float, str]] = ()
    """The time and text of each of people's notes."""


@dataclass(frozen=True)
class Session:
    """The circumstances of one start of a monitor."""

    live: bool = False
    act: bool = False
    """Whether alerts may drive devices even though it is not live."""
    night: str | None = None
    """The night's id; by default, a new one."""
    awaited: Sequence[str] = ()
    """Streams that were asked for, and may be added later."""
    reference: Sequence[str] | None = None
    """A scoring to publish beside each stage."""
    resume: Resume = field(default_factory=Resume)
    is_warm_up: bool = False
    """Whether its signal is only made up, which is no business of the user's detectors."""
    wake: Callable[[], object] | None = None
    """With it, the user's detectors run on threads, and call it there when they have results."""


def gather_context(learners: Mapping[str, Any], guard: Guard) -> Context:
    """The contexts of stagers and detectors as one, with each one's name before its keys."""
    return {
        f"{name}/{key}": array
        for name, learner in learners.items()
        for key, array in (guard.call(f"{name}'s context", _storable, learner) or {}).items()
    }


def restore_context(learners: Mapping[str, Any], context: Context, guard: Guard) -> None:
    """Give each its part of what `gather_context` made."""
    for name, learner in learners.items():
        prefix = f"{name}/"
        if own := {k.removeprefix(prefix): context[k] for k in context if k.startswith(prefix)}:
            guard.call(f"{name}'s context", _restore, learner, own)


def _storable(learner: Any) -> Context:
    arrays = {str(key): np.array(value) for key, value in (learner.context() or {}).items()}
    if odd := [key for key, array in arrays.items() if array.dtype.hasobject]:
        raise TypeError(f"{odd[0]!r} must be an array of numbers or of text")
    return arrays


def _restore(learner: Any, context: Context) -> None:
    learner.restore(context)  # looked up under the guard: a plug-in may lack it
