"""A cue list: the items that one cue takes in turn, and the table that states them."""

import logging
from collections.abc import Sequence
from pathlib import Path

from pydantic import Field, ValidationError

from processors.errors import InputError
from processors.text import printable
from replay.textfile import Row, Table, column_key, read_table
from streamer.config.rules import Code
from streamer.config.section import Section

log = logging.getLogger(__name__)

_MOST_ITEMS = 10_000
_HEADERS = {
    "sound_file": ("sound_file", "sound", "file", "filename"),
    "item": ("item", "name"),
    "code": ("code", "trigger", "trigger_code"),
    "condition": ("condition",),
    "gain_db": ("gain_db", "gain"),
}
_SOUND_HEADERS = set(map(column_key, _HEADERS["sound_file"]))


class CueItem(Section):
    """One item of a cue list. `gain_db` is added to the cue's volume."""

    item: str
    sound_file: Path
    code: Code | None = None
    condition: str | None = None
    gain_db: float = Field(default=0.0, ge=-120, le=120)


def items_of(files: Sequence[Path]) -> tuple[CueItem, ...]:
    """The simplest list: each file under its name, or its path if another has that name too."""
    stems = [file.stem for file in set(files)]
    names = [file.stem if stems.count(file.stem) == 1 else str(file) for file in files]
    return tuple(
        CueItem(item=printable(name, 400), sound_file=file)
        for name, file in zip(names, files, strict=True)
    )


def read_cue_list(path: Path) -> tuple[CueItem, ...]:
    """The items of a CSV or TSV file. Their paths count from its folder."""
    table = read_table(path, is_header=_is_header, max_rows=_MOST_ITEMS)
    if not _is_header(table.header):
        raise InputError(
            f"{path} is no cue list: its first row is '{printable(', '.join(table.header))}'. "
            "It needs the header sound_file, and below that a row for each item."
        )
    if not table.rows:
        raise InputError(f"{path} has a header, but no items. Give each a row.")
    found = {key: table.column(*names) for key, names in _HEADERS.items()}
    columns = {key: at for key, at in found.items() if at is not None}
    if others := [
        name for at, name in enumerate(table.header) if name and at not in found.values()
    ]:
        log.warning("%s: These columns are not used: %s.", path, printable(", ".join(others)))
    items = [_item(table, row, columns) for row in table.rows]
    # As a spreadsheet capitalises it, `Learnt` is the condition `learnt`.
    spelt = {each.condition.casefold(): each.condition for each in items[::-1] if each.condition}
    items = [
        each.model_copy(update={"condition": spelt.get((each.condition or "").casefold())})
        for each in items
    ]
    first: dict[tuple[str, str | None], CueItem] = {}
    for row, item in zip(table.rows, items, strict=True):
        if first.setdefault((item.item, item.condition), item) != item:
            raise InputError(
                f"{path}, line {row.line}: another item is called '{item.item}' too. "
                "Give each its own name in the column item."
            )
    return tuple(items)


def _is_header(cells: Sequence[str]) -> bool:
    return not _SOUND_HEADERS.isdisjoint(map(column_key, cells))


def _item(table: Table, row: Row, columns: dict[str, int]) -> CueItem:
    where = f"{table.path}, line {row.line}"
    if any(row.cells[len(table.header) :]):
        raise InputError(f"{where} has more cells than the header. Put quotes around a comma.")
    cells = {key: printable(row.cell(at)) for key, at in columns.items()}
    if not cells["sound_file"]:
        raise InputError(f"{where} has no sound file. Name one, or delete the row.")
    # A table that was made on Windows may be used anywhere.
    file = Path(row.cell(columns["sound_file"]).replace("\\", "/"))
    numbers = {key: table.number(row, columns[key]) for key in columns.keys() & {"code", "gain_db"}}
    stated = cells | numbers | {"sound_file": table.path.parent / file}
    given = {key: value for key, value in stated.items() if value not in ("", None)}
    try:
        return CueItem.model_validate({"item": printable(file.stem)} | given)
    except ValidationError as invalid:
        error = invalid.errors()[0]
        key, fault = str(error["loc"][0]), error["msg"].removeprefix("Input ")
        raise InputError(f"{where}: the {key} '{cells[key]}' {fault}.") from None
