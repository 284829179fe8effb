"""Every type of event, and the result that it carries. Detectors declare their own."""

from dataclasses import fields
from functools import cache
from typing import Any

from processors.detectors.registry import Declaration, find_detectors
from processors.frontend.quality import Quality
from processors.staging.interface import StageEstimate
from streamer.events.commands import Answer
from streamer.events.event import ENVELOPE_FIELDS
from streamer.events.results import Alert, Annotation, Cue, Health, RevisedHypnogram, Status

Results = dict[str, type[Any]]

_MEASURED: Results = {
    "stage": StageEstimate,
    "estimate": StageEstimate,
    "quality": Quality,
    "health": Health,
}
ENGINE_RESULTS: Results = {
    **_MEASURED,
    "marker": Annotation,
    "alert": Alert,
    "cue": Cue,
    "command": Answer,
    "status": Status,
    "hypnogram": RevisedHypnogram,
}


@cache
def detectors() -> tuple[Declaration, ...]:
    """Found on first use and not on import, so that a plug-in may itself import somnostream."""
    return find_detectors(taken_types=ENGINE_RESULTS, taken_fields={*ENVELOPE_FIELDS} - {"t"})


def detector_results() -> Results:
    """The dataclass of each type of event that detectors publish during the night."""
    return {kind: result for each in detectors() for kind, result in each.results.items()}


def summary_results() -> Results:
    """What detectors publish once, when the night has ended."""
    return {kind: result for each in detectors() for kind, result in each.summaries.items()}


def measured_results() -> Results:
    """What alert rules can name. Plug-ins come last, so that they take over no field's name."""
    return _MEASURED | detector_results()


def dates_itself(result: type[Any]) -> bool:
    """Whether the result is of a moment, such as a beat, and not of an epoch."""
    return any(field.name == "t" for field in fields(result))
