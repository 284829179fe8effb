"""What is said when a night has ended: where it is, and what to run next."""

import logging
import os
import shlex
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from processors.signals import EPOCH_S

if TYPE_CHECKING:
    from streamer.runtime.bed import Bed

log = logging.getLogger(__name__)

_NEXT = {"report": "one page", "view": "in the browser", "export": "EDF+ and tables"}


def quoted(path: Path | str) -> str:
    """A path as this computer's shell needs it."""
    return subprocess.list2cmdline([path]) if os.name == "nt" else shlex.quote(str(path))


class Saved(NamedTuple):
    """A bed's night folder, after the night."""

    bed: str
    folder: Path
    is_whole: bool
    has_a_stage: bool

    @classmethod
    def of(cls, beds: "Sequence[Bed]") -> "list[Saved]":
        """Those of the beds that were recorded."""
        return [
            cls(bed.config.bed, own.path, not own.failed, bed.monitor.time_s >= EPOCH_S)
            for bed in beds
            if (own := bed.recorder)
        ]


def say_next_steps(saved: Sequence[Saved]) -> None:
    """Log where each night is saved, and the commands that open it."""
    for bed, folder, is_whole, _ in saved:
        night = "The night" if len(saved) == 1 else f"The night of {bed}"
        if is_whole:
            log.info("%s is saved in %s", night, folder)
        else:
            log.error("%s was not saved whole. What there is of it is in %s", night, folder)
    if staged := [quoted(each.folder) for each in saved if each.has_a_stage]:
        steps = (f"\n  somnostream {step:<6} {staged[0]}  # {what}" for step, what in _NEXT.items())
        log.info("Next:%s", "".join(steps))
    elif saved:
        log.info("It ended within its first 30 s, so it has no stage to report.")
    else:
        log.info("Nothing was saved. --out DIR keeps a night folder.")
