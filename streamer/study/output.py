"""Files that are private, whole or absent, and safe to open in a spreadsheet."""

import csv
import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from processors.errors import InputError
from processors.text import printable
from replay.textfile import read_bytes
from streamer.night.folder import DATABASE, SIGNALS, atomic_write, is_night

PAGE_MARK = '<meta name="generator" content="somnostream">'
# Also after a semicolon, where spreadsheets of many countries start a new cell.
_FORMULA_START = re.compile(r'(^|;)(?=[\s"]*[=+\-@])')
_LONGEST_CELL = 32_000  # a spreadsheet takes 32,767 characters


def is_own_page(path: Path) -> bool:
    """Whether it is an earlier report, which can be made again at any time."""
    return path.is_file() and PAGE_MARK.encode() in read_bytes(path, 256)


def refuse_to_replace(paths: Iterable[Path]) -> None:
    """Raise if any of these files exists."""
    if taken := next(filter(os.path.lexists, paths), None):
        raise InputError(f"{taken} exists. Choose another --out, or replace it with --force.")


@contextmanager
def private_file(path: Path) -> Iterator[Path]:
    """A draft that only its user can read, and that becomes `path` once it is whole."""
    try:
        _refuse_the_irreplaceable(path)
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with atomic_write(path) as draft:
            yield draft
    except OSError as error:
        raise InputError(
            f"{path} cannot be written ({error.strerror}). Choose another place with --out."
        ) from None


def write_file(path: Path, content: bytes) -> None:
    """Write a private file, whole or not at all."""
    with private_file(path) as draft:
        draft.write_bytes(content)


def _refuse_the_irreplaceable(path: Path) -> None:
    """What not even --force may replace."""
    if path.name.startswith((DATABASE, SIGNALS)) and is_night(path.parent):
        raise InputError(f"{path} is the night's own record. Choose another --out.")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is no ordinary file. Choose another --out.")


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    """Write a private CSV file in UTF-8. What a row lacks, None and NaN are empty cells.

    A `.tsv` file is as BIDS has it, with tabs.
    """
    style: Any = {"delimiter": "\t", "lineterminator": "\n"} if path.suffix == ".tsv" else {}
    with private_file(path) as draft, draft.open("w", encoding="utf-8", newline="") as text:
        writer = csv.writer(text, **style)
        writer.writerow(map(_cell, columns))
        writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)


def _cell(value: object) -> object:
    if isinstance(value, float) and math.isnan(value):
        return None
    if isinstance(value, list):
        value = "; ".join(map(str, value))
    if isinstance(value, str):
        return _FORMULA_START.sub(r"\1'", printable(value, _LONGEST_CELL))
    return value
