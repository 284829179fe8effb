"""A bed's `status` event: the state of its streams, channels, alerts and cues."""

from collections.abc import Sequence
from typing import Literal

from processors.signals import StreamInfo
from streamer.engine.alerts.watch import AlertWatch
from streamer.engine.analysis import Analysis
from streamer.engine.cues.watch import CueWatch
from streamer.engine.items import Notice
from streamer.engine.session import Session
from streamer.events.results import Status, StreamHealth

_NOTICE_S = 60.0


class StatusWatch:
    """Gathers the status from the monitor's parts, and knows whether it has changed."""

    def __init__(
        self,
        streams: Sequence[StreamInfo],
        session: Session,
        analysis: Analysis,
        alerts: AlertWatch,
        cues: CueWatch,
    ) -> None:
        self._analysis, self._alerts, self._cues = analysis, alerts, cues
        self.awaited = dict.fromkeys(session.awaited)
        """The devices that were asked for, and have not appeared yet."""
        self.not_yet_back = {stream.name for stream in streams if session.resume.next_seq}
        """The gap since the last run is no loss of these streams, unless their source says so."""
        self.notices: dict[str, Notice] = {}
        """The latest of each subject."""
        self.published: Status | None = None

    def current(
        self, state: Literal["online", "offline"] = "online", reason: str | None = None
    ) -> Status:
        """The status as it is at present."""
        roles = {label: role.value for label, role in self._analysis.inputs.channels().items()}
        return Status(
            state,
            self._stream_health(),
            roles,
            self._alerts.open,
            self._analysis.guard.problems,
            reason,
            [notice.text for notice in self.notices.values()],
            self._cues.states(),
            self._alerts.turns(),
            self._alerts.raised(),
        )

    def news(self, t: float) -> Status | None:
        """The status at `t` seconds, which is then to be published, unless it is as before."""
        self.notices = {key: n for key, n in self.notices.items() if t < n.at_s + _NOTICE_S}
        before, self.published = self.published, self.current()
        return None if self.published == before else self.published

    def have_cues_changed(self) -> bool:
        """Whether the cues' states differ from the published ones, which is quick to tell."""
        return self.published is not None and self.published.cues != self._cues.states()

    def lost_streams(self) -> list[str]:
        """The names of those that have fallen silent, or have never come."""
        return [name for name, health in self._stream_health().items() if health.state == "lost"]

    def _stream_health(self) -> dict[str, StreamHealth]:
        awaited = {name: StreamHealth("lost", None) for name in self.awaited}
        found = {each.info.name: each.health() for each in self._analysis.inputs}
        for name in self.not_yet_back & found.keys():
            if found[name].state == "flowing":
                self.not_yet_back.discard(name)
            else:
                found[name] = StreamHealth("waiting", found[name].rate_hz)
        return awaited | found
