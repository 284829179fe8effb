"""The decorator for compiled kernels."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

log = logging.getLogger(__name__)

Function = TypeVar("Function", bound=Callable[..., Any])


class _Announcer(event.Listener):  # type: ignore[misc]
    """Says once why nothing seems to happen. A kernel from the cache does not come here."""

    has_compiled = False

    def on_start(self, _: object) -> None:
        if not self.has_compiled:
            self.has_compiled = True
            log.info("Compiling for this computer, once. It takes about half a minute.")

    def on_end(self, _: object) -> None:
        pass


compilation = _Announcer()
event.register("numba:compile", compilation)


def kernel(*, fastmath: bool | set[str] = False) -> Callable[[Function], Function]:
    """Compile on first call, cache on disk, and let acquisition threads run meanwhile.

    `fastmath=True` assumes that no value is NaN.
    """
    jit = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath=fastmath)
    return cast(Callable[[Function], Function], jit)
