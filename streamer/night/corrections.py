"""The stages, events and notes that a user has set in review, apart from what was published."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Literal, Self, get_args
from urllib.parse import unquote

from filelock import FileLock, Timeout
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from processors.detectors.respiratory_events import Cause
from processors.errors import InputError
from processors.signals import EPOCH_S, STAGES, UNKNOWN
from replay.hypnograms.stage_names import CORRECTIONS_MARK, stage_code, stage_named
from replay.limits import MAX_DURATION_S
from replay.textfile import Row, read_text, split_table
from streamer.night.folder import SIGNALS, atomic_write, is_night

FORMAT_VERSION = 2
CORRECTIONS = "corrections.csv"

_CHOICES = ", ".join((*STAGES, UNKNOWN))
_LOCK_WAIT_S = 10
_UNSAFE = re.compile(r"[^\w .:!?()/\x80-\U0010ffff]")
"""What could end a cell or begin a formula. It is written as in a URL."""


class Edit(BaseModel):
    """An event or a note as a person wants it, in seconds of the night."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    kind: Literal["arousal", "apnoea", "hypopnoea", "leg_movement", "note"]
    onset_s: float = Field(ge=-MAX_DURATION_S, le=MAX_DURATION_S)
    duration_s: float = Field(ge=0, le=MAX_DURATION_S)
    verdict: Literal["accepted", "rejected"]
    text: str = ""
    """A note's words, or an apnoea's cause."""
    found_s: float | None = None
    """The middle of the candidate, or the time of the marker, that it replaces. None if added."""
    id: str = Field(min_length=1, max_length=100)
    """A later edit with the same id takes its place."""

    @model_validator(mode="after")
    def _has_a_known_cause(self) -> Self:
        causes = get_args(Cause) if self.kind == "apnoea" else ()
        if self.kind != "note" and self.text not in ("", *causes):
            raise ValueError(f"only an apnoea has a cause: {', '.join(get_args(Cause))}")
        return self

    def covers(self, start_s: float, end_s: float) -> bool:
        """Whether it stands, and reaches into this stretch."""
        shared_s = min(end_s, self.onset_s + self.duration_s) - max(start_s, self.onset_s)
        return self.verdict == "accepted" and shared_s > 1e-6


_HEAD = (
    f"# {CORRECTIONS_MARK} version {FORMAT_VERSION}\n"
    "# Only what a person has set. Epoch 0 is the first 30 s.\n"
    f"epoch,stage,{','.join(Edit.model_fields)}\n"
)


class Corrections:
    """The user's work on a night folder or a recording. No file is made until there is some."""

    stages: dict[int, str]
    """By epoch, from 0. One that was set, even to what it was, is confirmed."""
    edits: dict[str, Edit]
    """By id."""

    def __init__(self, path: Path | str) -> None:
        self.path = corrections_path(Path(path))
        self.stages, self.edits = read_corrections(self.path)

    def set(self, epoch: int, stage: str | None) -> None:
        """Set an epoch's stage, or take it back with None.

        It is saved at once, keeping what another writer has saved meanwhile.
        """
        if not (type(epoch) is int and _is_correction(epoch, UNKNOWN if stage is None else stage)):
            raise InputError(f"A correction needs an epoch from 0, and one of {_CHOICES}.")
        self.update({epoch: stage})

    def update(
        self, stages: Mapping[int, str | None], edits: Mapping[str, Edit | None] | None = None
    ) -> None:
        """Save several valid stages and edits. None takes one back."""
        lock = self.path.with_name(f".{self.path.name}.lock")
        try:
            with FileLock(lock, timeout=_LOCK_WAIT_S, mode=0o600):
                old_stages, old_edits = read_corrections(self.path)
                new_stages = {at: own for at, own in {**old_stages, **stages}.items() if own}
                new_edits = {key: own for key, own in {**old_edits, **(edits or {})}.items() if own}
                with atomic_write(self.path) as draft:
                    draft.write_text(_text(new_stages, new_edits), "utf-8")
        except Timeout:
            raise InputError(
                f"Another program holds {self.path}. Close it and try again."
            ) from None
        except OSError as error:
            raise InputError(
                f"The correction cannot be saved in {self.path.parent} ({error.strerror}). "
                "Copy the night to a folder that you can write to, and open it there."
            ) from None
        self.stages, self.edits = new_stages, new_edits


def _text(stages: Mapping[int, str], edits: Mapping[str, Edit]) -> str:
    rows = [[epoch, stages[epoch], *[None] * len(Edit.model_fields)] for epoch in sorted(stages)]
    for edit in sorted(edits.values(), key=lambda edit: edit.onset_s):
        rows.append([None, None, *edit.model_dump().values()])
    return _HEAD + "".join(",".join(map(_cell, row)) + "\n" for row in rows)


def _cell(value: object) -> str:
    if isinstance(value, str):
        return _UNSAFE.sub(lambda sign: f"%{ord(sign[0]):02X}", value)
    return "" if value is None else str(value)


def corrections_path(recording: Path) -> Path:
    """The file of a recording's corrections: inside a folder, or beside a file."""
    if recording.name == SIGNALS and is_night(recording.parent):
        return recording.parent / CORRECTIONS
    if recording.is_dir():
        return recording / CORRECTIONS
    return recording.with_name(f"{recording.name}.{CORRECTIONS}")


def read_corrections(path: Path) -> tuple[dict[int, str], dict[str, Edit]]:
    """A file's stages and edits, also after it was saved from an editor or a spreadsheet."""
    if not os.path.lexists(path):
        return {}, {}
    text = read_text(path)
    stated = re.search(rf"{CORRECTIONS_MARK} version (\d{{1,9}})", text[:1000])
    if not stated:
        raise InputError(
            f"{path} is not a file of somnostream's corrections, which begins with the line "
            f"'# {CORRECTIONS_MARK} version {FORMAT_VERSION}'. Add that, or rename the file."
        )
    if int(stated[1]) > FORMAT_VERSION:
        raise InputError(
            f"{path} has the format version {stated[1]}, and this somnostream reads version "
            f"{FORMAT_VERSION}. Upgrade somnostream."
        )
    stages: dict[int, str] = {}
    edits: dict[str, Edit] = {}
    for row in split_table(re.sub(r'(?m)^[ \t"]*# .*', "", text), path).rows:
        if row.cells[0].casefold() == "epoch":
            continue
        if not row.cells[0] and row.cell(2):
            edit = _edit(row, path)
            if edits.setdefault(edit.id, edit) != edit:
                raise InputError(f"{path}, line {row.line}: its id is taken. Give it another.")
            continue
        epoch, stage = stage_code(row.cells[0]), stage_named(row.cell(1))
        if epoch is None or stage is None or not _is_correction(epoch, stage):
            raise InputError(f"{path}, line {row.line}: give an epoch, and one of {_CHOICES}.")
        if stages.setdefault(epoch, stage) != stage:
            raise InputError(f"{path}, line {row.line}: epoch {epoch} has two stages. Remove one.")
    return stages, edits


def _edit(row: Row, path: Path) -> Edit:
    cells = {name: row.cell(at) for at, name in enumerate(Edit.model_fields, 2)}
    given = {name: unquote(cell) for name, cell in cells.items() if cell}
    # A spreadsheet may have saved decimal commas.
    given |= {name: own.replace(",", ".") for name, own in given.items() if name.endswith("_s")}
    try:
        return Edit.model_validate(given)
    except ValidationError as invalid:
        error = invalid.errors()[0]
        why = ": ".join([*map(str, error["loc"]), error["msg"]])
        raise InputError(f"{path}, line {row.line}: {why}.") from None


def _is_correction(epoch: int, stage: str) -> bool:
    return 0 <= epoch < MAX_DURATION_S / EPOCH_S and stage in (*STAGES, UNKNOWN)
