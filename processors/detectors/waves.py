"""What the detectors of single waves share: the stages that they keep to, and their densities."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Generic, Protocol, TypeVar

from pydantic import Field

from processors.detectors.interface import Detector, Epoch, LeadInfo
from processors.dsp.bins import HalfSeconds
from processors.signals import EPOCH_S, Role, Samples

Wave = TypeVar("Wave")


@dataclass(frozen=True)
class WaveSettings:
    """The keys that the sections `[spindles]` and `[slow_waves]` share."""

    enabled: bool = True
    max_channels: Annotated[int, Field(ge=1)] = 1


@dataclass(frozen=True)
class Density:
    """How many waves a minute one channel had over one epoch."""

    channel: str
    per_min: float | None
    """Of those published during the epoch. None where the signal was bad."""


def is_likely_nrem(probabilities: Mapping[str, float] | None) -> bool:
    """Whether spindles and slow waves are sought after a usable epoch with these probabilities."""
    shares = probabilities or {}
    return shares.get("W", 0.0) + shares.get("REM", 0.0) < 0.5


class Finder(Protocol[Wave]):
    """What finds one kind of wave in one lead."""

    def push(self, samples: Samples) -> list[Wave]:
        """The waves that the next samples, in µV, complete."""


@dataclass
class _Searched(Generic[Wave]):
    gathered: HalfSeconds
    finder: Finder[Wave] | None = None
    count: int = 0
    is_resting: bool = False


class NremDetector(Detector, Generic[Wave]):
    """A detector of NREM's waves in the best EEG channels.

    It rests after an epoch that was bad, or likelier wake or REM.
    """

    def __init__(
        self,
        settings: WaveSettings,
        finder: Callable[[LeadInfo], Finder[Wave]],
        density: type[Density],
    ) -> None:
        self._most, self._finder, self._density = settings.max_channels, finder, density
        self._leads: dict[str, _Searched[Wave]] = {}

    def wants(self, lead: LeadInfo) -> bool:
        """Whether the lead is one of the first `max_channels` of EEG."""
        if lead.role is Role.EEG and len(self._leads) < self._most:
            self._leads[lead.label] = _Searched(HalfSeconds(lead.rate_hz))
        return lead.label in self._leads

    def push(self, lead: LeadInfo, samples: Samples) -> list[Wave]:
        """The waves that a lead's next samples complete, unless its search is resting."""
        searched = self._leads[lead.label]
        searched.finder = searched.finder or self._finder(lead)
        if not len(samples := searched.gathered.push(samples)):
            return []
        found = searched.finder.push(samples)
        found = [] if searched.is_resting else found
        searched.count += len(found)
        return found

    def epoch(self, epoch: Epoch) -> Iterator[Any]:
        """Each lead's density. The epoch's stage and quality decide whether the search rests."""
        is_nrem = is_likely_nrem(epoch.stage.probabilities)
        for label, searched in self._leads.items():
            is_usable = epoch.quality[label].ok
            yield self._density(label, searched.count * 60 / EPOCH_S if is_usable else None)
            searched.count, searched.is_resting = 0, not (is_nrem and is_usable)
