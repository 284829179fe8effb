"""A failing detector costs only itself, and says so."""

import logging
from collections.abc import Callable
from typing import ParamSpec, TypeVar

log = logging.getLogger(__name__)

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Guard:
    """Catches the failures of a bed's parts, logs each once, and lists them for the status."""

    def __init__(self) -> None:
        self._lasting: set[str] = set()
        self._last_epoch: set[str] = set()
        self._this_epoch: set[str] = set()
        self._logged: set[str] = set()

    @property
    def problems(self) -> list[str]:
        """What has failed lately. A success clears nothing: it may be that of another channel."""
        return sorted(self._lasting | self._last_epoch | self._this_epoch)

    def end_epoch(self) -> None:
        """Forget what has not failed once in the epoch that ends."""
        self._last_epoch, self._this_epoch = self._this_epoch, set()

    def fail(self, name: str, *, for_good: bool = False) -> None:
        """Note the exception that is being handled."""
        if name not in self._logged:
            log.exception("The %s failed. Everything else carries on.", name)
        self._logged.add(name)
        (self._lasting if for_good else self._this_epoch).add(name)

    def lag(self, name: str) -> None:
        """Note that a part is over an epoch behind the signal."""
        if f"late {name}" not in self._logged:
            log.warning("The %s is slow or hangs. Everything else carries on.", name)
        self._logged.add(f"late {name}")
        self._this_epoch.add(name)

    def call(
        self,
        name: str,
        work: Callable[Arguments, Result],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Result | None:
        """The result of `work`, or None if it fails. It is tried again on every call."""
        try:
            return work(*args, **kwargs)
        except Exception:
            self.fail(name)
            return None
