"""The decorator for the many small kernels that run for each candidate."""

from collections.abc import Callable
from typing import cast

import numba

from processors.compiled import Function


def lean(
    *, fastmath: bool | set[str] = False, inline: bool = False
) -> Callable[[Function], Function]:
    """As `kernel`, for code that makes no array, and so need not count references to any."""
    options = {"fastmath": fastmath, "forceinline": inline, "_nrt": False}
    jit = numba.njit(cache=True, nogil=True, error_model="numpy", **options)
    return cast(Callable[[Function], Function], jit)
