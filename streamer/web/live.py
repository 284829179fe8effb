"""A running bed for browsers, served for as long as a block lasts."""

from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, closing
from functools import partial

from processors.errors import InputError
from processors.frontend.leads import Lead
from processors.text import printable
from replay.recordings.recording import Recording
from streamer.events.event import Event
from streamer.night.playback import NightRecording
from streamer.runtime.bed import Bed
from streamer.runtime.bedside import KEPT_EPOCHS, Bedside
from streamer.runtime.warmup import compiled_share
from streamer.sinks.sink import Sink
from streamer.web.access import Access
from streamer.web.feed import Acknowledge, Command, Message, Tell, alarm_messages
from streamer.web.night import NightFeed, ShownNight, wall_clock
from streamer.web.server import Page, Server
from streamer.web.signals import RecentSignal, StoredSignal, drawable

_WHEN = {"note": "at_s", "lights_off": "at_s", "lights_on": "at_s", "move_note": "to_s"}
"""Which argument is the moment of sending, if the page is that of the present."""


@asynccontextmanager
async def serving_bed(
    access: Access, bed: Bed, reopen: Callable[[], Recording] | None = None, start_s: float = 0.0
) -> AsyncIterator[None]:
    """Serve a bed's page.

    `reopen` gives a replay's recording for its earlier pages. The replay began at `start_s`.
    """
    with closing(LiveNight(await Bedside.of(bed), access.url, reopen, start_s)) as night:
        page = Page("night.html", partial(NightFeed, night))
        async with Server(access, {"": page, bed.config.bed: page}).serving():
            yield


class LiveNight(ShownNight, Sink):
    """A running bed's night. It is among the bed's outputs so that the terminal shows its URL."""

    name = "browser"

    def __init__(
        self,
        bedside: Bedside,
        url: str,
        reopen: Callable[[], Recording] | None = None,
        start_s: float = 0.0,
    ) -> None:
        self.bed = bed = bedside.bed
        self._bedside, self._url = bedside, url
        self.night, self.filters = bedside.night, bed.config.filters
        self.recent = RecentSignal(bed.source.streams, bed.earlier.resume.published_s)
        if bed.recorder:
            self.folder = bed.recorder.path
        else:
            self.night.marks.most_epochs = KEPT_EPOCHS
        if reopen:
            self.stored = StoredSignal(reopen, bed.config.channels, zero_s=start_s)
        elif self.folder and bed.config.record_signals:
            self.stored = StoredSignal(partial(NightRecording, self.folder), bed.config.channels)
        bed.sinks.append(self)
        bed.taps.append(self.recent.add)

    def close(self) -> None:
        """Close its stored signal."""
        if self.stored:
            self.stored.close()

    def offer(self, events: Sequence[Event]) -> None:
        """Nothing: the bedside takes the events."""

    def state(self) -> tuple[bool, str]:
        """That the browser's view works, and its address."""
        return True, self._url

    def leads(self) -> list[Lead]:
        """The leads whose signal can be drawn."""
        return drawable(self.bed.monitor.inputs.montage)

    def obey(self, command: Command) -> None:
        """Take a browser's command or acknowledgement. Raises InputError if it is refused."""
        if isinstance(command, Tell):
            self._tell(command)
        elif isinstance(command, Acknowledge):
            self._bedside.acknowledge(command.alerts, "browser")
        else:
            raise InputError("A running night takes no corrections. Make them in `view`.")

    def _tell(self, told: Tell) -> None:
        """What carries its own time may come late. A stalled link must not resume the cues."""
        bed = self.bed
        sent_s = min(max(told.sent_s, 0), bed.now_s)
        fields = told.command | {"id": told.id}
        if key := _WHEN.get(str(fields.get("command"))):
            fields.setdefault(key, round(sent_s, 3))
        is_timeless = key or fields.get("command") == "remove_note" or not bed.live
        answer = bed.commands.obey(
            fields, "browser", age_s=0 if is_timeless else bed.now_s - sent_s
        )
        if answer["reason"]:
            raise InputError(answer["reason"])

    async def lull(self) -> None:
        """Return between two of the bed's chunks."""
        await self.bed.lull()

    async def saved(self) -> None:
        """Return once the night folder has all that was published."""
        if self.bed.recorder:
            await self.bed.recorder.stored()

    def summary(self) -> Message:
        """The running night's present state, for the page's header."""
        bed, bedside, status = self.bed, self._bedside, self.night.status
        pacer, share = bed.source.pacer, compiled_share()
        checks = *bedside.streams(), *bedside.upkeep(), *bedside.outputs()
        troubles = [check.words for check in checks if not check.is_well]
        if share is not None:
            troubles.append(f"First start: compiling, {share:.0%}")
        return {
            "kind": bed.source.kind,
            "name": bed.config.bed,
            "night": bed.night,
            "title": printable(bed.source.title),
            "clock": wall_clock(bedside.start, bed.now_s),
            "time_s": bed.now_s,
            "speed": pacer and ("paused" if pacer.paused else f"{pacer.speed:g}×"),
            "absence": bedside.absence,
            "reason": status.get("reason"),
            "age_s": bedside.stage_age_s,
            "estimate": self.night.estimate.get("stage"),
            "spo2": bedside.spo2,
            "alerts": alarm_messages(bedside.alarms()),
            "troubles": troubles,
            "remarks": [*bed.monitor.inputs.montage.guesses, *status.get("notices", ())],
            "cues": self._cues(),
            "lost": bedside.lost_channels,
        }

    def _cues(self) -> Message | None:
        """Whether they are paused, and a line for each. None for a bed without cues."""
        if not self.bed.config.cues:
            return None
        words = [
            f"Cue {cue.name} ({cue.state}): {cue.given} {cue.shams} {cue.dropped}".strip()
            for cue in self._bedside.cues()
        ]
        if not self.bed.acts:
            words.insert(0, "Rehearsal: all cues are withheld")
        return {"paused": self.bed.monitor.cues_paused, "words": words}
