"""Running the detectors, so that one that fails costs only itself."""

import copy
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, is_dataclass, replace
from functools import partial
from typing import Any, Protocol

from processors.detectors.eye_signals import EyeSignal
from processors.detectors.hrv import HeartDetector
from processors.detectors.interface import Epoch, LeadInfo
from processors.detectors.registry import CUSTOM_PREFIX, Declaration
from processors.errors import InputError
from processors.frontend.intervals import Interval
from processors.frontend.quality import Quality
from processors.frontend.sensors import SensorTrack, working
from processors.frontend.track import Track
from processors.heart.beat import Beat
from processors.signals import Samples
from streamer.engine.aside import Aside, Results
from streamer.engine.guard import Guard
from streamer.engine.inputs import trace_of
from streamer.events.event import ENVELOPE_FIELDS, Envelope, Event, plain

_FURTHEST_S = 3600.0  # between a result and the signal: further, its time is in another unit


class Processor(Protocol):
    """A measure of the user's own. Its results become events of the type `x_<name>`."""

    name: str

    def epoch(self, epoch: Epoch) -> Mapping[str, object] | None:
        """The fields of this epoch's event, or None for no event."""


@dataclass(frozen=True)
class _ProcessorDetector:
    processor: Processor

    def epoch(self, epoch: Epoch) -> Iterator[dict[str, object]]:
        if (fields := self.processor.epoch(epoch)) is None:
            return
        if not hasattr(fields, "items"):
            raise TypeError(f"it gave a {type(fields).__name__}: return one dict, or None")
        result = dict(fields)
        for name in filter(fields.__contains__, ENVELOPE_FIELDS):
            free_name = name
            while free_name in result:
                free_name = CUSTOM_PREFIX + free_name
            result[free_name] = result.pop(name)
        yield result


@dataclass(frozen=True)
class _Running:
    detector: Any
    title: str
    """What `problems` calls it."""
    results: Mapping[str, type[Any]]
    takes_pushes: bool = False
    built_in: bool = False
    """The others get copies, since they might change what they are given."""
    aside: Aside | None = None

    @property
    def unfiltered(self) -> bool:
        return self.built_in and self.detector.unfiltered

    def call(self, method: str, arguments: tuple[Any, ...], t: float, results: Results) -> None:
        """Add what the detector gives to `results`, which keep what came before a failure."""
        given = getattr(self.detector, method)(*arguments)
        is_one = is_dataclass(given) or isinstance(given, Mapping)
        for result in [given] if is_one else () if given is None else given:
            own_s, kind = getattr(result, "t", t), self.event_type(result)
            if not abs(own_s - t) < _FURTHEST_S:
                raise ValueError(f"its t is {own_s} at {t:g} s: give seconds of the night")
            # What JSON cannot hold fails here, and in no sink.
            own = result if self.built_in else Event(plain(result)).detached()
            results.append((own_s, kind, own))

    def event_type(self, result: object) -> str:
        for exactly in (True, False):
            for kind, declared in self.results.items():
                if type(result) is declared if exactly else isinstance(result, declared):
                    return kind
        raise TypeError(f"it gave a {type(result).__name__}, which is none of its `results`")


@dataclass
class DetectorOutput:
    """What detectors have given: all of it as events, and the beats also as they are."""

    events: list[Event] = field(default_factory=list)
    beats: list[Beat] = field(default_factory=list)


class Detectors:
    """A bed's running detectors, and the user's own processors."""

    def __init__(
        self,
        chosen: Sequence[tuple[Declaration, object]],
        processors: Sequence[Processor],
        envelope: Envelope,
        guard: Guard,
        wake: Callable[[], object] | None = None,
    ) -> None:
        """`chosen` are the detectors with their settings. One may refuse with an `InputError`.

        With `wake`, the user's own run on threads, which call it when `late_results` has news.
        """
        self._envelope, self._guard, self._wake = envelope, guard, wake
        self._running: list[_Running] = []
        self._takers: dict[Track, list[_Running]] = {}
        self._held: Results = []
        self.learners: dict[str, Any] = {}
        """Those with a context, by the name that it is stored under."""
        for declared, settings in chosen:
            self._start(declared, settings)
        self._built_in = [each for each in self._running if each.built_in]
        hearts = (each for each in self._running if isinstance(each.detector, HeartDetector))
        self._heart, self._straps = next(hearts, None), set[str]()
        for each in processors if isinstance(processors, Iterable) else [None]:
            name = getattr(each, "name", None)
            if not (isinstance(name, str) and hasattr(each, "epoch")):
                raise InputError(
                    "processors= takes a list of objects, each with a `name` and a method `epoch`."
                )
            results = {CUSTOM_PREFIX + name: dict}
            self._add(_Running(_ProcessorDetector(each), f"processor {name}", results))
        self._asides = [(each, each.aside) for each in self._running if each.aside]
        self.types = {kind for each in self._running for kind in each.results}
        """Of the events that they may give."""

    def _add(self, each: _Running) -> None:
        if self._wake and not each.built_in:
            each = replace(each, aside=Aside(each.detector, each.title, self._wake))
        self._running.append(each)
        if hasattr(each.detector, "context"):
            self.learners[each.title] = each.aside or each.detector

    def _start(self, declared: Declaration, settings: object) -> None:
        title = f"detector {declared.name}"
        try:
            detector = declared.create(settings)
        except InputError:
            raise
        except Exception:
            self._guard.fail(title, for_good=True)
            return
        results = {**declared.results, **declared.summaries}
        self._add(_Running(detector, title, results, declared.takes_pushes, declared.built_in))

    def offer(self, track: Track, start_s: float, *, may_refuse: bool) -> bool:
        """Tell the detectors of a new lead. Returns whether any takes its samples as they come."""
        lead, pushed = lead_info(track, start_s), (e for e in self._running if e.takes_pushes)
        self._takers[track] = [each for each in pushed if self._wants(each, lead, may_refuse)]
        return bool(self._takers[track])

    def offer_strap(self, lead: LeadInfo) -> None:
        """RR intervals are no signal, and only the heart's detector is told of them."""
        if self._heart and self._wants(self._heart, lead):
            self._straps.add(lead.label)

    @property
    def heart_lead(self) -> str | None:
        """The label of the lead that the beats come from."""
        return self._heart.detector.followed if self._heart else None

    def push_intervals(
        self, lead: LeadInfo, intervals: list[Interval], output: DetectorOutput
    ) -> None:
        """Give a strap's RR intervals to the heart's detector, and add its beats to `output`."""
        if self._heart and lead.label in self._straps:
            self._gather(self._heart, "push", (lead, intervals), intervals[-1].t, output)

    def change_heart_lead(self, end_s: float) -> DetectorOutput:
        """Let a better heart lead take over at an epoch's end. Returns the missed beats."""
        output = DetectorOutput()
        if self._heart:
            self._gather(self._heart, "change_lead", (end_s,), end_s, output)
        return output

    def push(self, track: Track, start_s: float, raw: Samples, output: DetectorOutput) -> None:
        """Give a lead's next samples in µV to the detectors that want it, and add to `output`."""
        lead, takers = lead_info(track, start_s), self._takers[track]
        end_s = start_s + len(raw) / track.rate_hz
        cleaned = raw if all(each.unfiltered for each in takers) else track.clean(raw)
        for each in takers:
            samples = raw if each.unfiltered else cleaned if each.built_in else cleaned.copy()
            self._gather(each, "push", (lead, samples), end_s, output)

    def held_waves(self) -> list[Event]:
        """The events of the waves that were held since the last tick, in order of time.

        A recording's waves wait for their tick, so that its chunks do not change the order.
        """
        held, self._held = self._held, []
        held.sort(key=lambda wave: (round(wave[0], 5), wave[1], getattr(wave[2], "channel", "")))
        return [self._envelope.wrap(kind, t, result) for t, kind, result in held]

    def tick(self, sensors: Sequence[SensorTrack], since_s: float, t: float) -> list[Event]:
        """What the sensors have shown between the tick before and this one."""
        traces = [trace_of(track, t, since_s) for track in working(sensors)] if sensors else []
        output = DetectorOutput()
        for each in self._built_in if traces else ():
            if own := [trace for trace in traces if trace.role in each.detector.roles]:
                self._gather(each, "tick", (own,), t, output)
        return output.events

    def stage_evidence(self, quality: Mapping[str, Quality]) -> dict[str, Any]:
        """The fields that the built-in detectors add to the stager's `Window`."""
        evidence: dict[str, Any] = {}
        for each in self._built_in:
            evidence |= self._guard.call(each.title, each.detector.stage_evidence, quality) or {}
        return evidence

    def epoch(self, epoch: Epoch, end_s: float) -> list[Event]:
        """Every detector's events for the epoch that ends at `end_s`."""
        output = DetectorOutput()
        for each in self._running:
            if hasattr(each.detector, "epoch"):
                own = epoch if each.built_in else copy.deepcopy(epoch)
                self._gather(each, "epoch", (own,), end_s, output)
        return output.events

    def late_results(self) -> list[Event]:
        """What the detectors on threads of their own have finished since the last time."""
        events = []
        for each, aside in self._asides:
            for results, done in aside.finished():
                events += [self._envelope.wrap(kind, t, result) for t, kind, result in results]
                try:
                    done.result()
                except BaseException:
                    self._guard.fail(each.title)
        return events

    def owed_types(self) -> set[str]:
        """The types of event that those detectors still owe for the last epoch."""
        return {kind for each, own in self._asides if own.owes_an_epoch for kind in each.results}

    def wait(self, patience_s: float) -> None:
        """Block until each of them has caught up, or for so long. Safe from any thread."""
        for _, aside in self._asides:
            aside.wait(patience_s)

    def finish(self, t: float) -> list[Event]:
        """The waves still held and the summaries, for a night that ends at `t` seconds."""
        output = DetectorOutput(self.held_waves())
        for each in self._built_in:
            self._gather(each, "finish", (), t, output)
        return output.events

    def _wants(self, each: _Running, lead: LeadInfo, may_refuse: bool = True) -> bool:
        try:
            return not hasattr(each.detector, "wants") or bool(each.detector.wants(lead))
        except Exception as error:
            if may_refuse and isinstance(error, InputError):
                raise
            self._guard.fail(each.title, for_good=True)
            return False

    def _gather(
        self,
        each: _Running,
        method: str,
        arguments: tuple[Any, ...],
        t: float,
        output: DetectorOutput,
    ) -> None:
        if each.aside:
            work = partial(each.call, method, arguments, t)
            if not each.aside.submit(work, t, is_epoch=method == "epoch"):
                self._guard.lag(each.title)
            return
        results: Results = []
        self._guard.call(each.title, each.call, method, arguments, t, results)
        for own_s, kind, result in results:
            is_prompt = isinstance(result, Beat | EyeSignal)
            if each.built_in and method == "push" and not (is_prompt or self._envelope.live):
                self._held.append((own_s, kind, result))
                continue
            output.events.append(self._envelope.wrap(kind, own_s, result))
            if isinstance(result, Beat):
                output.beats.append(result)


def lead_info(track: Track, start_s: float) -> LeadInfo:
    """A track as detectors are told of it, for samples that begin at `start_s`."""
    is_in_uv = track.calibrated and track.lead.is_in_uv
    return LeadInfo(track.label, track.role, track.rate_hz, start_s, is_in_uv, track.lead.unit)
