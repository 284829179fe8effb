"""The `[commands]` section: which programs may steer a running bed."""

from pydantic import Field

from streamer.config.section import Section


class CommandSettings(Section):
    """The ways over the network by which a bed takes commands. By default there is none."""

    mqtt: bool = False
    lsl: str | None = Field(default=None, min_length=1)
    """The name of the marker stream that carries them."""
    stale_after_s: float = Field(default=5.0, gt=0, allow_inf_nan=False)
