"""What a bed's night must be like, whatever has befallen it."""

from collections import defaultdict
from datetime import datetime

import numpy as np

from processors.signals import EPOCH_S, UNKNOWN, Chunk
from streamer import Night
from streamer.night.folder import SIGNALS
from tests.support.mosquitto import Subscriber
from tests.support.reading import read_as_written
from tools.benchmarks.soak.bed import TroubledBed

_MOST_MISDATED_S = 1.5


class Outcome:
    def __init__(self, bed: TroubledBed, subscriber: Subscriber) -> None:
        self.bed, self.mishaps, self._bed = bed.name, bed.mishaps, bed
        with Night(bed.out) as night:
            self.stored = list(night.events("stage"))
            self._actions = [event for event in night.events("alert") if event["topic"]]
            # Before the first sample a night has no second 0 to be dated from.
            self.misdated_s = max(self._misdated_s(e) for e in night.events() if e["t"] > 0)
        self.received = [event for event in subscriber.events("stage") if event["bed"] == bed.name]
        self.lamps: dict[str, list[bytes]] = defaultdict(list)
        for message in list(subscriber.messages):
            if message.topic.startswith(f"lamps/{bed.name}/"):
                self.lamps[message.topic].append(message.payload)
        chunks = (item for item in read_as_written(bed.out / SIGNALS) if isinstance(item, Chunk))
        self.misplaced_s = max(np.abs(c.times_s - c.samples[:, 1]).max() for c in chunks)
        """Each sample carries its true time."""

    def faults(self) -> list[str]:
        stored = {event["seq"]: event for event in self.stored}
        received = {event["seq"]: event for event in self.received}
        epochs = [event["epoch"] for event in self.stored]
        unstaged = self.unstaged()
        checks = {
            "an epoch is missing or repeated": epochs == list(range(self._bed.epochs)),
            "a stage did not reach the subscriber": stored.keys() <= received.keys(),
            # A kill may fall between a stage's publishing and its storing.
            "the subscriber got a stage that the folder lacks": all(
                stored.get(e["seq"]) == e or self.stored[e["epoch"]]["seq"] > e["seq"] + 10**5
                for e in self.received
            ),
            "stages arrived out of order": list(received) == sorted(received),
            "most epochs are unknown": self.staged_share() > 0.5,
            "good signal went unstaged for over an epoch": not unstaged & {e + 1 for e in unstaged},
            "no lamp was switched on": self.switched(b"ON") > 0,
            "an ON was not followed by an OFF": self._every_on_has_its_off(),
            "an event was misdated": self.misdated_s < _MOST_MISDATED_S,
            "a sample was misplaced": self.misplaced_s < _MOST_MISDATED_S,
            "memory grew by over 10%": (self.memory_growth() or 0) <= 0.1,
        }
        return [f"{self.bed}: {fault}" for fault, passed in checks.items() if not passed]

    def staged_share(self) -> float:
        return float(np.mean([event["stage"] != UNKNOWN for event in self.stored]))

    def unstaged(self) -> set[int]:
        return {e["epoch"] for e in self.stored if e["stage"] == UNKNOWN} & self._bed.undisturbed

    def switched(self, payload: bytes) -> int:
        return sum(heard.count(payload) for heard in self.lamps.values())

    def memory_growth(self) -> float | None:
        """The highest level after hour 8, over that at hour 8."""
        later = [mb for hour, mb in self._bed.memory_mb.items() if hour > 8]
        return max(later) / self._bed.memory_mb[8] - 1 if later else None

    def _every_on_has_its_off(self) -> bool:
        for topic, heard in self.lamps.items():
            meant = [event["payload"] for event in self._actions if event["topic"] == topic]
            pairs = len(meant) // 2
            if meant != ["ON", "OFF"] * pairs or heard[-1] != b"OFF" or heard.count(b"OFF") < pairs:
                return False
        return True

    def _misdated_s(self, event: dict) -> float:
        """Within an epoch of a clock's being set, the old and the new date are both true."""
        error_s = datetime.fromisoformat(event["time"]).timestamp() - self._bed.start - event["t"]
        steps = self._bed.set_back_s.items()
        return min(
            abs(error_s + sum(step_s for epoch, step_s in steps if epoch * EPOCH_S < t))
            for t in (event["t"] - EPOCH_S, event["t"] + EPOCH_S)
        )
