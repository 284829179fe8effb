"""What an amplifier and a derivation have done to the slow waves, and how to undo it."""

import math
import re
from dataclasses import dataclass
from statistics import mean

import numpy as np

from processors.dsp.bins import BIN_HZ
from processors.dsp.filters import SosFilter
from processors.frontend.leads import Lead

HIGHEST_HIGHPASS_HZ = 1.0

_LEAKAGE_HZ = 0.02  # undoing a high-pass in full would let the signal drift away
# A Butterworth high-pass at w is undone by 1 + a w/s + b (w/s)². These are (a, b) by its order.
# An unknown order gets the blend that misses both alike on the training sleepers. That is near
# enough up to `_ANY_ORDER_HZ`.
_INVERSES = {1: (1.0, 0.0), 2: (math.sqrt(2), 1.0), None: (1.25, 0.6)}
_ANY_ORDER_HZ = 0.5
# Sites by the size of their slow waves, the smallest first: the ears, the back, and the front.
_REGIONS = (r"m[12]|tp(9|10)", r"(p?o|t|tp)[z\d]+", r"c?p[z\d]+", r"c[z\d]+", r"a?f[pc]?[z\d]+")
_HIGHPASS = re.compile(
    r"\b(?:hpf?|high.?pass|lff?|low.?cut(?:off)?|(?P<constant>tc))[\s:=]*"
    r"(?:(?:dc|off|none)\b|(?P<number>\d*[.,]?\d+)\s*(?P<unit>hz|s)?)(?P<rest>.*?)(?:\blp|\blow|$)"
)
_ORDER = re.compile(r"(\d)(?:st|nd|rd|th)[ -]order|order[\s:=]*(\d)|(?P<slope>\d{1,2}) ?db ?/ ?oct")


@dataclass(frozen=True)
class Amplifier:
    """A lead's polarity and high-pass filter. None is unknown."""

    inverted: bool | None = None
    """Whether a slow wave's down-state is positive."""
    highpass_hz: float | None = None
    highpass_order: int | None = None

    @property
    def unknowns(self) -> list[str]:
        """What is not known well enough to aim at a phase."""
        limit_hz = HIGHEST_HIGHPASS_HZ if self.highpass_order else _ANY_ORDER_HZ
        knows_filter = self.highpass_hz is not None and self.highpass_hz <= limit_hz
        return ["polarity"] * (self.inverted is None) + ["high-pass"] * (not knows_filter)

    def inverse(self) -> SosFilter:
        """The filter for bins that undoes both. What is unknown is left as it is."""
        sign = -1 if self.inverted else 1
        if not self.highpass_hz or self.highpass_hz <= _LEAKAGE_HZ:
            return SosFilter(np.array([[sign, 0, 0, 1, 0, 0]]), BIN_HZ)
        # w/s is a leaky integrator, gain / leak, by the bilinear transform.
        edge, leakage = (math.pi * hz / BIN_HZ for hz in (self.highpass_hz, _LEAKAGE_HZ))
        gain, leak = np.full(2, edge - leakage), np.array([leakage + 1, leakage - 1])
        a, b = _INVERSES[self.highpass_order]
        poles = np.convolve(leak, leak)
        zeros = poles + a * np.convolve(gain, leak) + b * np.convolve(gain, gain)
        return SosFilter(np.array([[*(sign * zeros), *poles]]) / poles[0], BIN_HZ)


def read_prefiltering(text: str) -> tuple[float | None, int | None]:
    """The high-pass in Hz and its order, from an EDF header's text such as `HP:0.1Hz LP:75Hz`.

    Both are None if it states none, or one that cannot be undone.
    """
    stated = _HIGHPASS.search(text.casefold())
    if not stated:
        return None, None
    number = float((stated["number"] or "0").replace(",", "."))
    order = None
    if number and (stated["constant"] or stated["unit"] == "s"):  # an RC filter's time constant
        number, order = 1 / (2 * math.pi * number), 1
    elif found := _ORDER.search(stated["rest"]):
        order = int(found["slope"]) // 6 if found["slope"] else int(found[1] or found[2])
    can_be_undone = number <= HIGHEST_HIGHPASS_HZ and order in _INVERSES
    return (number, order) if can_be_undone else (None, None)


def states_a_highpass(text: str) -> bool:
    """Whether a prefiltering text names a high-pass, also one that cannot be undone."""
    return bool(_HIGHPASS.search(text.casefold()))


def inverted_by_label(lead: Lead) -> bool | None:
    """Whether its reference has the larger slow waves, as in A2-C3. None if labels do not tell."""
    own = lead.active.meaning
    sites = [own.site, *([each.meaning.site for each in lead.references] or [own.reference])]
    ranks = [
        rank for site in sites for rank, region in enumerate(_REGIONS) if re.fullmatch(region, site)
    ]
    if len(ranks) < len(sites) or abs(ranks[0] - mean(ranks[1:])) < 1:
        return None
    return (ranks[0] < mean(ranks[1:])) != own.is_reversed
