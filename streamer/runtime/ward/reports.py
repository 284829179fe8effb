"""Events as the ward reads them. Anyone may publish on a broker, so nothing is taken on trust."""

from typing import Annotated, Literal

from pydantic import AfterValidator, AwareDatetime, BaseModel, ConfigDict, Field, ValidationError

from processors.text import printable
from streamer.config.section import Name
from streamer.engine.stages import SO_FAR_EPOCHS
from streamer.events.event import Event
from streamer.sinks.mqtt.messages import MAX_PAYLOAD_BYTES, REPLAY_SUFFIX, ROOT

_NEEDED = {
    "stage": ("epoch", "stage"),
    "status": ("state",),
    "alert": ("name", "state"),
    "quality": ("channel", "ok"),
    "marker": ("text",),
    "hrv": (),
    "estimate": (),
    "health": (),
}
TYPES = tuple(_NEEDED)
TOPICS = tuple(f"{ROOT}/+/{kind}" for kind in TYPES)

Text = Annotated[str, AfterValidator(printable)]


class _Raised(BaseModel):
    message: Text
    t: float = Field(ge=-1e10, le=1e10)
    acknowledged: bool


class Report(BaseModel):
    """The envelope, and those fields of any type that the ward shows."""

    model_config = ConfigDict(strict=True, frozen=True, allow_inf_nan=False)

    v: Literal[1]
    type: str
    bed: Name
    night: Text
    seq: int
    t: float = Field(ge=-1e10, le=1e10)
    time: AwareDatetime
    live: bool = True
    epoch: int = Field(default=0, ge=0, le=10**9)
    stage: Literal["W", "N1", "N2", "N3", "NREM", "REM", "unknown"] = "unknown"
    confidence: float | None = Field(default=None, ge=0, le=1)
    reason: Text | None = None
    state: Literal["online", "offline", "raised", "cleared"] | None = None
    alerts: list[Text] | None = None
    problems: list[Text] = []
    raised: dict[str, _Raised] = {}
    so_far: str = Field(default="", pattern=r"^[W123RN?]*$", max_length=SO_FAR_EPOCHS)
    name: Text = ""
    message: Text = ""
    text: Text = ""
    channel: Text = ""
    ok: bool = False
    hr_bpm: float | None = Field(default=None, ge=0, lt=1000)
    lag_s: float = 0.0

    def event(self, *fields: str) -> Event:
        """Its type, its time and these fields, as `NightState` takes them."""
        return Event(self.model_dump(include={"type", "t", *fields}))


def read_report(topic: str, payload: bytes) -> Report | None:
    """The report in a message. None for anything but a whole event on its own topic."""
    if len(payload) > MAX_PAYLOAD_BYTES:
        return None
    try:
        report = Report.model_validate_json(payload)
    except ValidationError:
        return None
    if topic == f"{ROOT}/{report.bed}{REPLAY_SUFFIX}/{report.type}" and not report.live:
        report = report.model_copy(update={"bed": report.bed + REPLAY_SUFFIX})  # a row of its own
    if topic != f"{ROOT}/{report.bed}/{report.type}" or report.type not in _NEEDED:
        return None
    return report if report.model_fields_set.issuperset(_NEEDED[report.type]) else None
