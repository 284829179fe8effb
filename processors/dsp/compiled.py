"""Kernels: functions that numba compiles to machine code, once for each version of them."""

import hashlib
import logging
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
import platformdirs
from numba.core import event
from numpy.typing import NDArray

log = logging.getLogger(__name__)

Function = TypeVar("Function", bound=Callable[..., Any])

REORDER = frozenset({"reassoc", "contract"})
"""For `fastmath`: sums may be reordered, which lets them use vector units. NaN stays NaN."""

Record: TypeAlias = Any
"""An entry of a structured array. In a kernel its fields are attributes, and it is not copied."""
Records: TypeAlias = NDArray[np.void]

_PACKAGE = Path(__file__).parents[1]
_LINE_EVERY = 0.3  # of the work, so that a slow computer logs no more lines than a quick one


def kernel(
    *, fastmath: bool | frozenset[str] = False, inline: bool = False
) -> Callable[[Function], Function]:
    """A decorator that compiles on first call, caches on disk, and lets other threads run.

    `fastmath=True` assumes that no value is NaN.
    """
    flags = fastmath if isinstance(fastmath, bool) else set(fastmath)
    options = {"nogil": True, "error_model": "numpy", "fastmath": flags, "forceinline": inline}

    def decorate(function: Function) -> Function:
        compilation.kernels += 1
        others_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(_cache_folder())
        try:
            return cast(Function, numba.njit(function, cache=True, **options))
        except RuntimeError:  # numba can write nowhere
            return cast(Function, numba.njit(function, **options))
        finally:
            numba.config.CACHE_DIR = others_folder

    return decorate


@cache
def _cache_folder() -> Path:
    """A folder that is named for the text of all kernels.

    numba looks only at a kernel's own file, and so would keep the old form of a callee in another.
    """
    texts = (path.read_bytes() for path in sorted(_PACKAGE.rglob("*.py")))
    digest = hashlib.sha256(bytes(_PACKAGE))
    for text in texts:
        digest.update(text if b"@kernel" in text or b"numba" in text else b"")
    own = _PACKAGE / "__pycache__" if os.access(_PACKAGE, os.W_OK) else None
    parent = os.environ.get("NUMBA_CACHE_DIR") or own or platformdirs.user_cache_dir("somnostream")
    folder = Path(parent, f"kernels-{digest.hexdigest()[:16]}")
    for path in folder.glob("*/*.nb[ic]"):
        if not path.stat().st_size:  # a power cut leaves such files, and numba fails on them
            path.unlink(missing_ok=True)
    return folder


class _GivenUp(BaseException):
    """No `Exception`, which would be taken for a detector's failure."""


class Compilation(event.Listener):  # type: ignore[misc]
    """The progress of a first start, which compiles the kernels."""

    def __init__(self) -> None:
        self.has_compiled = False
        self._told_share = 0.0
        self.kernels = 0
        """How many have been imported."""
        self._gives_up: ContextVar[Callable[[], bool]] = ContextVar("gives_up", default=bool)

    @property
    def share(self) -> float:
        """The share of the kernels that are in the cache, from 0 to 1."""
        return min(1.0, len(list(_cache_folder().glob("*/*.nbi"))) / self.kernels)

    @property
    def is_cold(self) -> bool:
        """Whether much is still to be compiled. No night needs every kernel."""
        return self.share < 0.7

    @contextmanager
    def given_up_if(self, condition: Callable[[], bool]) -> Iterator[None]:
        """Leave the block before the next kernel is compiled, once the `condition` holds."""
        token = self._gives_up.set(condition)
        try:
            with suppress(_GivenUp):
                yield
        finally:
            self._gives_up.reset(token)

    def on_start(self, _: object) -> None:
        """Say why nothing seems to happen. A kernel from the cache does not come here."""
        if self._gives_up.get()():
            raise _GivenUp
        if not self.has_compiled:
            self.has_compiled, self._told_share = True, self.share
            log.info("Compiling for this computer, once. It takes about half a minute.")
        elif self.share >= self._told_share + _LINE_EVERY:
            self._told_share = self.share
            log.info("Compiling: %.0f%%", 100 * self._told_share)

    def on_end(self, _: object) -> None:
        """numba requires this of a listener."""


compilation = Compilation()
event.register("numba:compile", compilation)
