"""What a batch writes beside its nights: each one's receipt, and the columns of the table."""

from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, ValidationError

from processors.signals import LEAD_ROLES, SENSOR_ROLES
from streamer.study.output import write_file
from streamer.study.pages import names

RECEIPT = "batch.json"
AGREEMENT = ("accuracy", "kappa")
Figures = dict[str, int | float | str | None]
CHANNEL_COLUMNS = {role.value: role.value for role in LEAD_ROLES}
CHANNEL_COLUMNS |= {role.value: f"{role}_channels" for role in SENSOR_ROLES}
# With a prefix, since `ahi` and its like are what users call columns of their own.
LEVEL_COLUMNS = {name: f"sensors_{name}" for name in names.LEVELS}
INDEX_COLUMNS = {name: f"sensors_{name}_per_h" for name in names.INDICES}
OWN_COLUMNS = (
    *("recording", "night", "subject", "status", "stages_from"),
    *(*names.SLEEP, "doubtful", "confirmed_epochs", *AGREEMENT),
    *(*names.HRV, *(role.value for role in LEAD_ROLES), "message"),
    *("hrv_pulse_beats", "sensors_per_hour_of", *INDEX_COLUMNS.values(), *LEVEL_COLUMNS.values()),
    *(CHANNEL_COLUMNS[role] for role in SENSOR_ROLES),
    *("reviewed_events", "date"),
)
"""`compare` takes any other column for the user's."""


class Receipt(BaseModel):
    """The file that marks a night as a batch's finished work, and says what it was made from."""

    v: Literal[1, 2, 3] = 3
    fingerprint: str = ""
    """A digest of all that the night depends on. Empty while the night is being replaced."""
    software: str = ""
    channels: dict[str, list[str]] = {}
    stages_from: str | None = None
    """The `--stages` of the latest batch, which `compare` follows. None for the default."""
    hrv: Figures = {}
    warnings: list[str] = []
    cautions: list[str] = []
    """Those of the morning report that hold whichever hypnogram counts."""
    stager_cautions: list[str] = []
    """Those that do not concern a reference."""

    @classmethod
    def of(cls, night: Path) -> Self | None:
        """A night folder's receipt. None if it has none, or a damaged one."""
        try:
            return cls.model_validate_json((night / RECEIPT).read_bytes())
        except (OSError, ValidationError):
            return None

    def write(self, night: Path) -> None:
        """Save it in a night folder."""
        write_file(night / RECEIPT, self.model_dump_json(indent=1).encode())
