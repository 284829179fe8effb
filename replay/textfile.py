"""Text files and tables, however an editor or a spreadsheet saved them."""

import codecs
import csv
import io
import re
import stat
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from processors.errors import InputError
from processors.text import printable
from replay.limits import MAX_TEXT_BYTES

# The mark of UTF-32 begins with that of UTF-16, so it comes first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}
# Marks of a misread code page: four accents in a row, unassigned bytes, Shift JIS lead bytes.
_GARBLED = re.compile("[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]|ƒ.ƒ")
_UNIT = re.compile(r"|-|\[.*\]|\(.*\)")
_DELIMITERS = "\t;,|"
_PLAIN_DIGITS = {ord("−"): "-", 0xFF0E: ".", **{0xFF10 + digit: str(digit) for digit in range(10)}}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d{1,2})?", re.ASCII)


def read_bytes(path: Path, count: int) -> bytes:
    """Up to `count` bytes from the start of a user's file."""
    try:
        mode = path.stat().st_mode
        if stat.S_ISDIR(mode):
            raise InputError(f"{path} is a folder. Name a file in it.")
        with path.open("rb") as file:
            return file.read(count)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def decode(raw: bytes) -> str:
    """UTF-8, and the Western code page for any byte that is not valid in it."""
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        return raw.decode("utf-8", "surrogateescape").translate(_WESTERN)


def _wide_encoding(raw: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    even, odd = raw[0:4096:2], raw[1:4096:2]
    if odd.count(0) > len(odd) / 2 and even.count(0) < len(even) / 4:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and odd.count(0) < len(odd) / 4:
        return "utf-16-be"
    return None


def read_text(path: Path, *, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """The text of a user's file, with no byte-order mark and with `\\n` for every line end."""
    raw = read_bytes(path, max_bytes + 1)
    if len(raw) > max_bytes:
        raise InputError(
            f"{path} is larger than {max_bytes / 2**20:g} MB, the limit for this kind of file. "
            "Is it the right one?"
        )
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook or an archive. Save it as plain text or CSV.")
    encoding = _wide_encoding(raw)
    try:
        text = raw.decode(encoding) if encoding else decode(raw.removeprefix(codecs.BOM_UTF8))
    except UnicodeDecodeError:
        raise InputError(f"{path} is damaged or is not text. Save it again as UTF-8.") from None
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as plain text in UTF-8.")
    return re.sub(r"\r*\n|\r", "\n", text) if "\r" in text else text


def refuse_garbled(text: str, path: Path) -> None:
    if garbled := _GARBLED.search(text):
        line = text.count("\n", 0, garbled.start()) + 1
        raise InputError(
            f"{path}, line {line}: the text is in a code page that the file does not name. "
            "Save it as UTF-8, which a spreadsheet calls CSV UTF-8."
        )


@dataclass(frozen=True)
class Row:
    line: int
    """Where the row starts in the file, from 1."""
    cells: tuple[str, ...]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Table:
    """Trimmed cells, without empty rows. Every row is at least as wide as the header."""

    path: Path
    header: tuple[str, ...]
    rows: tuple[Row, ...]

    def column(self, *names: str) -> int | None:
        """The column of the first of `names` that is there, ignoring case and punctuation."""
        keys = [column_key(name) for name in self.header]
        return next((keys.index(key) for key in map(column_key, names) if key in keys), None)

    def number(self, row: Row, column: int) -> float | None:
        """A cell as a number, or None where it is marked as missing."""
        cell = row.cell(column)
        if cell.casefold() in {"", "-", "na", "n/a", "#n/a", "nan", "null", "none"}:
            return None
        value = parse_number(cell)
        if "," in cell and may_be_grouped(cell) and not self._has_decimal_commas(column):
            raise InputError(
                f"{self.path}, line {row.line}: the comma in '{cell}' may mark decimals or "
                "thousands. Write it like 1.234 or 1234."
            )
        if value is None:
            raise InputError(
                f"{self.path}, line {row.line}: '{printable(cell, 40)}' under "
                f"'{printable(self.header[column], 40)}' is not a number. Write it like 1234.5."
            )
        return value

    def _has_decimal_commas(self, column: int) -> bool:
        cells = (row.cell(column) for row in self.rows)
        return any("," in cell and not may_be_grouped(cell) for cell in cells)


def may_be_grouped(cell: str) -> bool:
    """Whether a number like 1,234 or 1.234 could have a thousands separator."""
    return bool(re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", cell))


def column_key(name: str) -> str:
    return "".join(char for char in name.casefold() if char.isalnum())


def parse_number(cell: str) -> float | None:
    """A finite number with a decimal point or a decimal comma, or None."""
    cell = cell.strip().translate(_PLAIN_DIGITS)
    return float(cell.replace(",", ".")) if len(cell) < 64 and _NUMBER.fullmatch(cell) else None


def _split(text: str, delimiter: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows, line = [], 1
    for cells in reader:
        trimmed = [cell.strip().strip("\u200b\ufeff") for cell in cells]
        if any(trimmed):
            rows.append(Row(line, tuple(trimmed)))
        line = reader.line_num + 1
    return rows


def _delimiter(text: str) -> str:
    """The one that splits most rows alike. A tie goes against the comma, which may be decimal."""
    sample = text[:50_000]

    def rows_alike(delimiter: str) -> int:
        widths = Counter(len(row.cells) for row in _split(sample, delimiter))
        return max((count for width, count in widths.items() if width > 1), default=0)

    return max(_DELIMITERS, key=rows_alike)


def split_rows(text: str, path: Path) -> list[Row]:
    """Every row of delimited text that is not empty."""
    stated = re.match(r'"?sep=([^\n"])"?[^\n]*\n', text, re.IGNORECASE)
    try:
        if stated:
            return _split(text[stated.end() - 1 :], stated[1])
        return _split(text, _delimiter(text))
    except (csv.Error, ValueError):
        raise InputError(f"{path} is not a table, or a quotation mark is left open.") from None


def read_table(path: Path, *, is_header: Callable[[Sequence[str]], bool] | None = None) -> Table:
    """A CSV or TSV file with a header, which may stand below title rows.

    The header is the first row that `is_header` accepts; failing that, the first that is as
    full as the usual row. A row of units below it and a total at the end are left out.
    """
    text = read_text(path)
    refuse_garbled(text, path)
    rows = [row for row in split_rows(text, path) if not row.cells[0].startswith(("# ", "```"))]
    if not rows:
        raise InputError(f"{path} is empty. It needs a header and a row for each entry.")
    # The first column counts even when empty: pandas and R give their index no name.
    filled = [1 + sum(map(bool, row.cells[1:])) for row in rows]
    usual = sorted(filled)[len(filled) // 2]
    first = next(index for index, count in enumerate(filled) if count >= usual)
    if is_header:
        first = next((index for index, row in enumerate(rows) if is_header(row.cells)), first)
    header = rows[first].cells
    body = [row for row in rows[first + 1 :] if row.cells != header]
    while not header[-1]:
        header = header[:-1]
    if body and all(map(_UNIT.fullmatch, body[0].cells)):
        del body[0]
    if body and column_key(body[-1].cells[0]) in {"total", "grandtotal", "sum"}:
        del body[-1]
    padded = (Row(row.line, row.cells + ("",) * (len(header) - len(row.cells))) for row in body)
    return Table(path, header, tuple(padded))
