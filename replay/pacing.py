"""When each moment of a recording is due."""

import math
import time
from collections.abc import Callable

PAUSED_WAIT_S = 0.1


class Pacer:
    """Maps signal time to absolute deadlines, so that late wake-ups never add up.

    The clock starts at the first `wait_s`. Pause and speed may change during a wait, so ask again
    after sleeping, from asyncio or a plain loop alike:

        while (wait_s := pacer.wait_s(chunk.times_s[-1])) > 0:
            await asyncio.sleep(min(wait_s, 0.1))
    """

    def __init__(
        self,
        speed: float = 1.0,
        *,
        start_s: float | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        """`speed` may be `math.inf`. Without `start_s`, the first time asked for is due at once."""
        self._speed = _checked(speed)
        self._clock = clock
        self._anchor_s = start_s
        self._anchored_at: float | None = None
        self._asked_s = -math.inf
        self._paused = False

    @property
    def paused(self) -> bool:
        return self._paused

    @property
    def speed(self) -> float:
        return self._speed

    @speed.setter
    def speed(self, speed: float) -> None:
        self._anchor_here()
        self._speed = _checked(speed)

    def pause(self) -> None:
        self._anchor_here()
        self._paused = True

    def resume(self) -> None:
        self._anchor_here()
        self._paused = False

    def wait_s(self, signal_time_s: float) -> float:
        """Seconds until `signal_time_s` is due: 0 once it is, and a short while during a pause."""
        if self._paused:
            return PAUSED_WAIT_S
        now = self._clock()
        if self._anchor_s is None:
            self._anchor_s = signal_time_s
        if self._anchored_at is None:
            self._anchored_at = now
        self._asked_s = max(self._asked_s, signal_time_s)
        deadline = self._anchored_at + (signal_time_s - self._anchor_s) / self._speed
        return max(0.0, float(deadline - now))

    def _anchor_here(self) -> None:
        """Count on from the present position. A reader that has fallen behind owes nothing."""
        if self._anchor_s is None or self._anchored_at is None:
            return
        now = self._clock()
        if not self._paused:
            played_s = (
                math.inf if math.isinf(self._speed) else (now - self._anchored_at) * self._speed
            )
            self._anchor_s = min(self._anchor_s + played_s, self._asked_s)
        self._anchored_at = now


def _checked(speed: float) -> float:
    if not speed > 0:
        raise ValueError("speed must be above 0")
    return speed
