"""A simulated sleeper, for the demo and for testing the plumbing. It is no evidence of accuracy."""

from replay.simulator.sleeper import SimulatedSleeper

__all__ = ["SimulatedSleeper"]
