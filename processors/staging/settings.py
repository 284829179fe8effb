"""Which stager runs, and on how many channels."""

from dataclasses import dataclass

MOST_CHANNELS = 8


@dataclass(frozen=True)
class StagingSettings:
    stager: str = "default"
    """A built-in stager, or one that a plug-in adds."""
    max_channels: int = 3
    """How many usable EEG channels are staged and fused."""
    model: str | None = None
    """The path of a model from `somnostream train`, which then runs in place of `stager`."""

    def __post_init__(self) -> None:
        if not 1 <= self.max_channels <= MOST_CHANNELS:
            raise ValueError(f"max_channels must be from 1 to {MOST_CHANNELS}")
