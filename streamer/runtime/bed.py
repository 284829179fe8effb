"""One bed's night: a source through a monitor to the night folder and the sinks."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable, Sequence

from processors.signals import EPOCH_S, Marker
from streamer.config.bed import Config
from streamer.engine.detectors import Processor
from streamer.engine.items import Item
from streamer.engine.monitor import Monitor
from streamer.engine.session import PastRuns, Session
from streamer.events.commands import Answer
from streamer.events.event import Event
from streamer.events.outcome import blinded
from streamer.events.results import Health
from streamer.night.claim import Claim
from streamer.night.labels import Labels, store_origin
from streamer.night.notes import NOTES_STREAM, Note
from streamer.night.recorder import Recorder
from streamer.runtime.commands import CommandHandler
from streamer.runtime.cue_delivery import CueDelivery
from streamer.runtime.warmup import warm_up
from streamer.sinks.sink import Sink
from streamer.sources.source import Source

log = logging.getLogger(__name__)

_HEALTH_EVERY_S = 5.0
_LULL_S, _LONGEST_CHUNK_S = 0.01, 0.06
_LAST_RESULTS_S = 2.0
_STORED_WITH_CONTEXT = ("alert", "command")
_FIRST_SAMPLE_S = 2.5  # a device that is there has sent by then


class Bed:
    """One sleeper's night. Enter it to start acquiring and recording, add sinks, and `run` it."""

    def __init__(
        self,
        config: Config,
        source: Source,
        claim: Claim | None = None,
        *,
        processors: Sequence[Processor] = (),
        labels: Labels | None = None,
        act: bool = False,
    ) -> None:
        """Loads the models, and raises InputError if the channels do not fit the config."""
        self.config, self.source, self._claim = config, source, claim
        self.live = source.kind == "live"
        self.acts = self.live or act
        self._blind = self.acts and config.cueing.blind
        self.earlier = claim.earlier if claim else PastRuns()
        self.labels = labels or Labels()
        """What people have said of a replayed recording."""
        self.sinks: list[Sink] = []
        self.taps: list[Callable[[Item], None]] = []
        """Each sees every item before the monitor does, and must not wait."""
        self.recorder: Recorder | None = None
        session = Session(
            live=self.live,
            act=act,
            night=claim.night if claim else None,
            awaited=source.awaited,
            reference=self.labels.scoring.stages or None,
            resume=self.earlier.resume,
            wake=self._wake if self.live else None,
        )
        self.monitor = Monitor(
            source.streams, config, start=source.start, processors=processors, session=session
        )
        self.night, self.recorded = self.monitor.envelope.night, claim is not None
        self.undelivered = self.earlier.undelivered
        self.interrupted = self.has_ended = self._has_failed = False
        self.fault = ""
        """Why it ends, if that is against its user's will. A ward raises an alarm for that."""
        self._loop: asyncio.AbstractEventLoop | None = None
        self._taken, self._taken_s = asyncio.Event(), 0.0
        self.turn_s = 0.0
        """How long its detectors let the other beds' stages go first."""
        self._cues = CueDelivery(config, self.sinks, self.monitor.guard)
        self._patience: asyncio.Timeout | None = None
        self.commands = CommandHandler(self)

    async def __aenter__(self) -> "Bed":
        if claim := self._claim:
            streams, start = self.source.streams, self.monitor.envelope.start
            kept = streams if self.config.record_signals else ()
            claim.warn_of_little_room(kept, self.config.duration_s or self.source.duration_s)
            if self._blind:
                claim.blind()
            run = claim.begin_run(self.config, streams, self.source.kind, start, self.source.title)
            if not self.live:
                warnings = [*self.source.warnings(), *self.monitor.inputs.montage.guesses]
                dated = bool(self.source.start) or self.source.kind == "simulated"
                store_origin(claim.path, self.labels, warnings, dated=dated)
            known_start = self.source.start if self.live else start
            self.recorder = Recorder(
                claim.path,
                run,
                streams,
                known_start,
                self.source.clock_state,
                live=self.live,
                signals=self.config.record_signals,
                devices=self.source.devices,
            )
            if not claim.temporary:
                doing = "Resuming the night in" if run > 1 else "Recording to"
                log.info("%s %s", doing, claim.path)
        elif self._blind:
            log.warning("Only a night folder keeps which cues of a blind night were real.")
        self.source.begin(self.recorder.add_item if self.recorder else lambda _: None)
        return self

    async def __aexit__(self, *_: object) -> None:
        self.source.stop()
        if self.recorder:
            await self.recorder.close()

    async def run(self) -> None:
        """Monitor until the signal ends, the duration is over, or `stop` is called."""
        self._loop = asyncio.get_running_loop()
        self.announce()
        commanding = self.config.commands.lsl
        chores = [asyncio.create_task(self._clear_inherited())] if self.earlier.start else []
        try:
            if self.live:
                self.send(self.monitor.clear_inherited(self.source.now_s()))
                await asyncio.to_thread(warm_up, self.config)
                chores.append(asyncio.create_task(self._report_health()))
            async with contextlib.aclosing(self.source.items()) as items:
                async for item in items:
                    if self.live and isinstance(item, Marker) and item.stream == commanding:
                        self.commands.hear(item.text, "lsl", age_s=self.now_s - item.time_s)
                        continue
                    for tap in self.taps:
                        self.monitor.guard.call("view of the signal", tap, item)
                    await self._take(item)
                    self._taken_s = time.monotonic()
                    self._taken.set()
                    self._taken.clear()
                    if self.monitor.done:
                        break
                    if not (self.live or self.interrupted):
                        await self._caught_up()
                        is_read = self.recorded or any(s.reads_estimates for s in self.sinks)
                        self.monitor.want_estimates(is_read)
            if self.live:
                await asyncio.to_thread(self.monitor.wait_for_late_results, _LAST_RESULTS_S)
                self._publish_late()
        except Exception:
            self._has_failed = True
            self.send(self.monitor.sign_off("failed"))
            raise
        finally:
            self.has_ended = True
            for chore in chores:
                chore.cancel()
        cut_short = self.interrupted and not self.live
        self.send(self.monitor.finish(interrupted=cut_short, fault=self.fault))

    def stop(self) -> None:
        """Make `run` end in order."""
        self.interrupted = True
        self.source.stop()
        if self._patience and not self._patience.expired():
            self._patience.reschedule(0)

    def blame(self, reason: str) -> None:
        """Set the `fault` for a stop that may follow. It cannot be taken back after the stop."""
        if reason or not self.interrupted:
            self.fault = reason

    @property
    def has_done_well(self) -> bool:
        """Once it is closed: whether it ran to its end, was stored whole, and left nothing on."""
        is_unstored = self.recorder and self.recorder.failed
        return not (self._has_failed or is_unstored or any(s.has_failed for s in self.sinks))

    async def lull(self) -> None:
        """Return just after a live chunk. What is drawn then is done before the next one comes."""
        if self.live and time.monotonic() - self._taken_s > _LULL_S:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._taken.wait(), _LONGEST_CHUNK_S)

    def announce(self) -> None:
        """Publish the status afresh."""
        self.send([self.monitor.status()])

    def last_will(self) -> Event:
        """The status for a broker to publish if the bed vanishes."""
        return self.monitor.last_will()

    def lsl_time(self, t: float) -> float | None:
        """`t` seconds of the night on this computer's LSL clock; None for a recording."""
        return self.source.lsl_time(t)

    @property
    def now_s(self) -> float:
        """The present moment. The monitor's own time stands still while a stream is away."""
        return max(self.monitor.time_s, self.source.now_s())

    def mark(self, text: str, at_s: float | None = None) -> Note:
        """Keep and publish a note, by default about the present moment."""
        marker = Marker(NOTES_STREAM, round(self.now_s if at_s is None else at_s, 5), text)
        if self.recorder:
            self.recorder.add_item(marker)
        self.send([self.monitor.annotate(marker)])
        return marker.time_s, text

    def hear_command(self, payload: bytes, age_s: float, retained: bool) -> None:
        """Take a message from the bed's MQTT topic for commands."""
        self.commands.hear(payload.decode(errors="replace"), "mqtt", age_s=age_s, retained=retained)

    def answer(self, answer: Answer) -> Event:
        """Publish a command's answer."""
        event = self.monitor.envelope.wrap("command", self.now_s, answer)
        if not self.has_ended:
            self.send([event])
        return event

    def repeat(self, answer: Event) -> None:
        """Give an answer again, to the outputs over which a command can come twice."""
        self._offer([sink for sink in self.sinks if sink.takes_commands], [answer])

    def deliver(self, cue: Event, ahead_s: float | None) -> Event:
        """Hand a cue to its outputs, unless this is a rehearsal. Returns what came of it."""
        return self._cues.deliver(cue, ahead_s) if self.acts else cue

    def send(self, events: list[Event], *, ends_epoch: bool = False) -> None:
        """Publish events, and then hand them to the recorder. Nothing waits for the disk."""
        self._offer(self.sinks, events)
        if self.recorder:
            is_news = ends_epoch or any(event["type"] in _STORED_WITH_CONTEXT for event in events)
            context = self.monitor.context() if self.live and is_news else None
            self.recorder.add_events(events, context)

    def mark_delivered(self, seq: int) -> None:
        """Note that a broker has every stage and alert up to `seq`."""
        if self.recorder:
            self.recorder.mark_delivered(seq)

    def _delivered(self, event: Event) -> Event:
        if event["type"] != "cue" or not self.acts:
            return event
        streams = {t.label: t.lead.active.stream_name for t in self.monitor.inputs.tracks}
        ahead_s = self.source.ahead_s(event["t"], streams.get(event["channel"], ""))
        return self.deliver(event, ahead_s)

    async def _take(self, item: Item) -> None:
        has_staged = False
        for events in self.monitor.steps(item):
            delivered = list(map(self._delivered, events)) if self.config.cues else events
            self.send(delivered, ends_epoch=has_staged)
            has_staged = self.live and any(event["type"] == "stage" for event in events)
            if has_staged:  # its detectors are next
                await asyncio.sleep(0 if self.source.lag_s > EPOCH_S else self.turn_s)

    def _wake(self) -> None:
        """On a plug-in's thread."""
        with contextlib.suppress(RuntimeError):  # the loop has ended
            if self._loop:
                self._loop.call_soon_threadsafe(self._publish_late)

    def _publish_late(self) -> None:
        if not self.has_ended:
            self.send(self.monitor.late_results())

    def _offer(self, sinks: Sequence[Sink], events: list[Event]) -> None:
        if self._blind:
            events = list(map(blinded, events))
        for sink in sinks if events else ():
            self.monitor.guard.call(f"output to {sink.name}", sink.offer, events)

    async def _caught_up(self) -> None:
        """Wait for the slowest sink, unless the user stops the replay meanwhile."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(None) as self._patience:
                for sink in self.sinks:
                    await sink.caught_up()
                if self.recorder:
                    await self.recorder.caught_up()
        self._patience = None

    async def _clear_inherited(self) -> None:
        """An open alert goes on only if its devices are back, and sending."""
        await asyncio.sleep(_FIRST_SAMPLE_S)
        self.send(self.monitor.clear_inherited(self.source.now_s(), self.source.heard()))

    async def _report_health(self) -> None:
        while True:
            await asyncio.sleep(_HEALTH_EVERY_S)
            health = Health(
                round(self.source.lag_s, 3),
                self.monitor.inputs.real_rates_hz(),
                self.source.rate_error(),
                self.recorder.free_mb if self.recorder else None,
                bool(self.recorder and self.recorder.failed),
            )
            self.send(self.monitor.report_health(health))
