"""Splitting a signal as a source might."""

import numpy as np
from hypothesis import strategies as st

cuts = st.lists(st.floats(0, 1), max_size=12)
"""Where to cut, as shares of the length. Equal cuts give empty chunks."""


def split(samples, shares):
    return np.split(samples, sorted(round(share * len(samples)) for share in shares))
