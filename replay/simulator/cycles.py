"""The course of a simulated night."""

import itertools

import numpy as np

# Stages and their minutes. The first cycle is short, so that a demo soon shows all five.
_FIRST_CYCLE = (("W", 3), ("N1", 6), ("N2", 10), ("N3", 12), ("N2", 6), ("REM", 12), ("W", 1))
_CYCLES_A_NIGHT = 6


def _later_cycle(number: int) -> tuple[tuple[str, float], ...]:
    """Deep sleep gives way to REM as the night goes on."""
    return (
        ("N1", 4),
        ("N2", 24 + 2 * number),
        ("N3", max(0, 36 - 9 * number)),
        ("N2", 12 + number),
        ("REM", 12 + 4 * number),
        ("W", 1 + number / 2),
    )


def plan_stages(seed: int, epochs: int) -> tuple[str, ...]:
    """A stage for each epoch. A longer night begins as a shorter one does."""
    random = np.random.default_rng([seed, 0])
    stages: list[str] = []
    for cycle in itertools.count():
        if len(stages) >= epochs:
            break
        number = cycle % _CYCLES_A_NIGHT
        for stage, minutes in _later_cycle(number) if number else _FIRST_CYCLE:
            stages += [stage] * round(2 * minutes * random.uniform(0.85, 1.15))
    return tuple(stages[:epochs])
