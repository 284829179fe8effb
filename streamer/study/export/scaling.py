"""From a channel's values to the integers of an EDF file, without loss where that can be."""

from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

import numpy as np

from processors.signals import Samples

FIELD_WIDTH = 8
_MOST_STEPS = 2**16 - 1
_FEWEST_STEPS = 255
_ON_STEP = 1e-6


@dataclass(frozen=True)
class Scale:
    """`steps` equal steps between two numbers, as the header spells them."""

    low: str
    high: str
    steps: int
    exact: bool

    @property
    def digital_min(self) -> int:
        return -((self.steps + 1) // 2)

    @property
    def resolution(self) -> float:
        return (float(self.high) - float(self.low)) / self.steps

    def digital(self, values: Samples) -> Samples:
        return np.asarray(np.rint((values - float(self.low)) / self.resolution) + self.digital_min)


class ValueSurvey:
    """A channel's range, and its distinct values for as long as 16 bits could hold them."""

    def __init__(self) -> None:
        self._low, self._high = np.inf, -np.inf
        self._levels: Samples | None = np.empty(0)

    def add(self, values: Samples) -> None:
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
