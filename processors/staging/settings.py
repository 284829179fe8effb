"""Which stager runs, and on how many channels."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from processors.signals import STAGES, UNKNOWN

MOST_CHANNELS = 8
_SPELLINGS = {"WAKE": "W", "R": "REM", "N4": "N3", "UNKNOWN": UNKNOWN, "ARTEFACT": UNKNOWN}
_SPELLINGS |= {"ARTIFACT": UNKNOWN, "ART": UNKNOWN}
_Stage = Annotated[str, BeforeValidator(lambda s: _SPELLINGS.get(str(s).upper(), str(s).upper()))]
_Names = Annotated[tuple[str, ...], BeforeValidator(lambda v: [v] if isinstance(v, str) else v)]


@dataclass(frozen=True)
class OnnxSettings:
    """The keys under `[staging.onnx]`. What they leave out comes from the model's metadata."""

    rate_hz: Annotated[int, Field(ge=10, le=1000)] | None = None
    channels: _Names | None = None
    """In the model's order, each a role or a label."""
    context_epochs: Annotated[int, Field(ge=1, le=240)] | None = None
    scaling: Literal["uV", "mV", "V", "zscore", "epoch_zscore", "robust"] | None = None
    clip: Annotated[float, Field(gt=0)] | None = None
    band_hz: tuple[float, float] | None = None
    stages: tuple[_Stage, ...] | None = None
    axes: Annotated[str, Field(pattern="^[bces]{1,4}$")] | None = None

    def __post_init__(self) -> None:
        if self.stages is not None and {*self.stages} - {UNKNOWN} != {*STAGES}:
            raise ValueError(f"stages must name {', '.join(STAGES)}, and may add {UNKNOWN}")
        if self.band_hz and not 0 < self.band_hz[0] < self.band_hz[1] < 50:
            raise ValueError("band_hz must rise from above 0 to below 50")


@dataclass(frozen=True)
class StagingSettings:
    """The keys under `[staging]`."""

    stager: str = "default"
    """A built-in stager, or one that a plug-in adds."""
    max_channels: int = 3
    """How many usable EEG channels are staged and fused."""
    rem_score_weight: float | None = None
    """How much of `rem_score`'s log-odds is added to those of REM; by default, as fitted."""
    model: str | None = None
    """A model from `somnostream train`, or an ONNX one, which then runs in place of `stager`."""
    with_default: bool = False
    """Whether an ONNX model's probabilities are multiplied with the default stager's."""
    onnx: OnnxSettings = OnnxSettings()
    expect_sleep_onset_rem: bool = False
    """For sleepers who may well go from wake straight into REM, as in narcolepsy."""

    def __post_init__(self) -> None:
        if not 1 <= self.max_channels <= MOST_CHANNELS:
            raise ValueError(f"max_channels must be from 1 to {MOST_CHANNELS}")
        if not 0 <= (self.rem_score_weight or 0) <= 1:
            raise ValueError("rem_score_weight must be from 0 to 1")
