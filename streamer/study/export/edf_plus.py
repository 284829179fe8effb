"""Writing EDF+ and BDF+ a block at a time, without loss where that can be.

edfio would hold the whole night in memory, twice.
"""

import math
import unicodedata
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from fractions import Fraction
from typing import BinaryIO

import numpy as np

from processors.signals import Samples
from processors.text import printable

FIELD_WIDTH = 8
_MOST_STEPS = 2**16 - 1
_FEWEST_STEPS = 255
_ON_STEP = 1e-6
LABEL_WIDTH = 16
_LONGEST_RECORD_S = 60
_LONGEST_TEXT = 500
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


@dataclass(frozen=True)
class Scale:
    """A signal's scale: `steps` equal steps between two numbers, as the header spells them."""

    low: str
    high: str
    steps: int
    exact: bool

    @property
    def digital_min(self) -> int:
        """The integer that stands for `low`."""
        return -((self.steps + 1) // 2)

    @property
    def resolution(self) -> float:
        """One step, in the signal's unit."""
        return (float(self.high) - float(self.low)) / self.steps

    def digital(self, values: Samples) -> Samples:
        """The whole numbers that stand for these values."""
        return np.asarray(np.rint((values - float(self.low)) / self.resolution) + self.digital_min)


class ValueSurvey:
    """A channel's range, and its distinct values for as long as 16 bits could hold them."""

    def __init__(self) -> None:
        self._low, self._high = np.inf, -np.inf
        self._levels: Samples | None = np.empty(0)

    def add(self, values: Samples) -> None:
        """Take in more of the channel's values."""
        values = values[np.isfinite(values)]
        if not len(values):
            return
        self._low, self._high = min(self._low, values.min()), max(self._high, values.max())
        if self._levels is not None:
            levels = np.union1d(self._levels, values)
            self._levels = levels if len(levels) <= _MOST_STEPS + 1 else None

    def scale(self, limits: tuple[float, float] | None, bits: int) -> Scale:
        """The source's own steps if they can be found, or else the finest that span the values."""
        seen = (float(self._low), float(self._high)) if self._low <= self._high else (0.0, 0.0)
        if seen[0] == seen[1]:
            seen = seen[0], seen[0] + max(1.0, abs(seen[0]))
        for low, high in filter(None, [limits, seen]):
            # Twelve digits, so that 0.30000000000000004 counts as the 0.3 that was meant.
            if low < high and (exact := self._exact(*_spanning(low, high, 12), bits)):
                return exact
        return Scale(*_spanning(*seen, 17), 2**bits - 1, exact=False)

    def _exact(self, low: str, high: str, bits: int) -> Scale | None:
        if self._levels is None or float(low) == float(high):
            return None
        shares = (self._levels - float(low)) / (float(high) - float(low))
        candidates = np.arange(_FEWEST_STEPS, _MOST_STEPS + 1)
        while len(candidates):
            misfits = shares[~_is_whole(shares * candidates[0])]
            if not len(misfits):
                scale = Scale(low, high, int(candidates[0]), exact=True)
                # A file's samples may lie outside its stated range, and then so do ours.
                digital = scale.digital(self._levels)
                fits = (digital >= -(2 ** (bits - 1))) & (digital < 2 ** (bits - 1))
                return scale if fits.all() else None
            candidates = candidates[_is_whole(candidates * misfits[len(misfits) // 2])]
        return None


def _is_whole(values: Samples) -> np.typing.NDArray[np.bool_]:
    return np.asarray(np.abs(values - np.rint(values)) < _ON_STEP)


def _spanning(low: float, high: float, digits: int) -> tuple[str, str]:
    def decimal(value: float) -> Decimal:
        return Context(digits).create_decimal(repr(min(max(value, -1e300), 1e300)))

    return _spelled(decimal(low), ROUND_FLOOR), _spelled(decimal(high), ROUND_CEILING)


def _spelled(value: Decimal, rounding: str) -> str:
    """With as many digits as a header's field has room for."""
    spellings = []
    for digits in range(FIELD_WIDTH, 0, -1):
        rounded = value.normalize(Context(digits, rounding))
        plain = f"{rounded:f}"
        short = plain.replace("0.", ".", 1) if abs(rounded) < 1 else plain
        spellings += [plain, short, f"{rounded:e}".replace("+", "")]
    return next(text for text in spellings if len(text) <= FIELD_WIDTH)


@dataclass(frozen=True)
class Signal:
    """One signal's entry in the header."""

    label: str
    unit: str
    samples_per_record: int
    scale: Scale
    prefiltering: str = ""


@dataclass(frozen=True, order=True)
class Annotation:
    """A text for a span of the night, in seconds from the first sample."""

    onset_s: float
    duration_s: float
    text: str


@dataclass(frozen=True)
class EdfHeader:
    """What the header says of the whole file."""

    start: datetime
    record_s: Decimal
    records: int
    bits: int
    """16 for EDF+, 24 for BDF+."""
    equipment: str
    subject: str = "X"
    """A code without spaces. X is none."""


def record_duration_s(rates_hz: Sequence[float], duration_s: float) -> Decimal:
    """The length of a record that holds whole samples at every rate, or comes nearest."""
    rates = [Fraction(rate_hz).limit_denominator(10**6) for rate_hz in rates_hz]
    if all(rate.denominator == 1 for rate in rates):
        return Decimal(1)
    shortest = Fraction(
        math.lcm(*(rate.denominator for rate in rates)),
        math.gcd(*(rate.numerator for rate in rates)),
    )
    multiples = range(math.ceil(0.1 / shortest), int(_LONGEST_RECORD_S / shortest) + 1)
    exact = (Decimal(n * shortest.numerator) / shortest.denominator for n in multiples[:100_000])
    if spellable := [record_s for record_s in exact if len(str(record_s)) <= FIELD_WIDTH]:
        return min(
            spellable,
            key=lambda s: (abs(math.remainder(duration_s, s)) > 1e-6, abs(math.log(s))),
        )

    def worst_error(record_s: int) -> float:
        return max(abs(math.remainder(hz * record_s, 1)) / (hz * record_s) for hz in rates_hz)

    return Decimal(min(range(1, _LONGEST_RECORD_S + 1), key=worst_error))


def header_text(text: str, width: int) -> str:
    """A text as printable ASCII, cut to a field's width."""
    letters = unicodedata.normalize("NFKD", printable(text)).replace("μ", "u").replace("°", "deg")
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return plain.encode("ascii", "replace").decode()[:width].strip()


def write_edf_plus(
    file: BinaryIO,
    header: EdfHeader,
    signals: Sequence[Signal],
    blocks: Iterable[Sequence[Samples]],
    annotations: Iterable[Annotation],
) -> None:
    """Write an EDF+ or BDF+ file.

    Each block holds some whole records of every signal, as finite physical values.
    """
    size, top = header.bits // 8, 2 ** (header.bits - 1)
    lists = _annotation_lists(header, annotations)
    width = math.ceil(max(map(len, lists)) / size)
    label = f"{'EDF' if size == 2 else 'BDF'} Annotations"
    carrier = Signal(label, "", width, Scale(str(-top), str(top - 1), 2 * top - 1, exact=True))
    file.write(_header_bytes(header, [*signals, carrier]))
    written = 0
    for block in blocks:
        digital = np.hstack(
            [
                signal.scale.digital(values).reshape(-1, signal.samples_per_record)
                for signal, values in zip(signals, block, strict=True)
            ]
        )
        octets = digital.clip(-top, top - 1).astype("<i4").view(np.uint8)
        for record in octets.reshape(len(digital), -1, 4)[:, :, :size]:
            file.write(record.tobytes() + lists[written].ljust(width * size, b"\0"))
            written += 1


def _annotation_lists(header: EdfHeader, annotations: Iterable[Annotation]) -> list[bytes]:
    """Each record's own time, then its annotations.

    Every record is as wide as the fullest, so a burst spills over into those that follow.

    The first record begins on the header's whole second. Luna lays its epochs from there, and
    drops those that straddle two stages, so a fraction of a second is only told in words.
    """
    if header.start.microsecond:
        exact = Annotation(0, 0, f"First sample at {header.start:%H:%M:%S.%f}")
        annotations = [exact, *annotations]
    timed = [(each.onset_s, _encoded(each)) for each in sorted(annotations)]
    room = max((len(encoded) for _, encoded in timed), default=0)
    while True:
        waiting, lists = deque(timed), []
        for record in range(header.records):
            due_s = (record + 1) * header.record_s if record + 1 < header.records else math.inf
            held = b""
            while waiting and waiting[0][0] < due_s and len(held) + len(waiting[0][1]) <= room:
                held += waiting.popleft()[1]
            lists.append(f"+{record * header.record_s:f}\x14\x14\0".encode() + held)
        if not waiting:
            return lists
        room *= 2


def _encoded(annotation: Annotation) -> bytes:
    def seconds(value: float, sign: str = "") -> str:
        return f"{value:{sign}.6f}".rstrip("0").rstrip(".")

    # Readers take what follows "@@" for a channel's name, and an empty text for a record's time.
    text = printable(annotation.text, _LONGEST_TEXT).replace("@@", "@ @") or "Marker"
    lasting = f"\x15{seconds(annotation.duration_s)}" if annotation.duration_s > 0 else ""
    return f"{seconds(annotation.onset_s, '+')}{lasting}\x14{text}\x14\0".encode()


def _header_bytes(header: EdfHeader, signals: Sequence[Signal]) -> bytes:
    start, is_edf = header.start, header.bits == 16
    dated = 1985 <= start.year <= 2084  # all that two digits can tell apart
    date = f"{start.day:02}-{_MONTHS[start.month - 1]}-{start.year}" if dated else "X"
    fields: list[tuple[int, Iterable[object]]] = [
        (8, ["0" if is_edf else "\xffBIOSEMI"]),
        (80, [f"{header.subject} X X X", f"Startdate {date} X X {header.equipment}"]),
        (8, [f"{start:%d.%m.%y}" if dated else "01.01.85", f"{start:%H.%M.%S}"]),
        (8, [256 * (len(signals) + 1)]),
        (44, ["EDF+C" if is_edf else "BDF+C"]),
        (8, [header.records, header.record_s]),
        (4, [len(signals)]),
        (LABEL_WIDTH, [signal.label for signal in signals]),
        (80, [""] * len(signals)),
        (8, [signal.unit for signal in signals]),
        (8, [signal.scale.low for signal in signals]),
        (8, [signal.scale.high for signal in signals]),
        (8, [signal.scale.digital_min for signal in signals]),
        (8, [signal.scale.digital_min + signal.scale.steps for signal in signals]),
        (80, [signal.prefiltering for signal in signals]),
        (8, [signal.samples_per_record for signal in signals]),
        (32, [""] * len(signals)),
    ]
    text = "".join(str(value).ljust(width) for width, values in fields for value in values)
    return text.encode("latin-1")
