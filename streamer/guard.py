"""A failing detector costs only itself, and says so."""

import logging
from collections.abc import Callable
from typing import ParamSpec, TypeVar

log = logging.getLogger(__name__)

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Guard:
    def __init__(self) -> None:
        self.failing: set[str] = set()
        self._logged: set[str] = set()

    def call(
        self,
        name: str,
        work: Callable[Arguments, Result],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Result | None:
        """The result of `work`, or None if it fails. It is tried again on every call."""
        try:
            result = work(*args, **kwargs)
        except Exception:
            if name not in self._logged:
                log.exception("The %s failed. Everything else carries on.", name)
            self._logged.add(name)
            self.failing.add(name)
            return None
        self.failing.discard(name)
        return result
