"""The XML of the National Sleep Research Resource, and that of Compumedics Profusion."""

from pathlib import Path
from xml.etree.ElementTree import Element

from replay.hypnograms.hints import Hints
from replay.hypnograms.scoring import OWN_STAGES, Entry, Scoring, listed, seconds
from replay.hypnograms.stage_names import CODINGS


def read(root: Element, path: Path, hints: Hints) -> Scoring:
    """The scoring in Profusion's code for each epoch, or else among NSRR's events."""
    if codes := [(each.text or "").strip() for each in root.iterfind(".//SleepStages/SleepStage")]:
        stated_s = seconds(root.findtext(".//EpochLength"), path)
        scoring = listed(
            [(epoch, code, None) for epoch, code in enumerate(codes)], stated_s, hints, path
        )
        scoring.coding = CODINGS["rk"]
        return scoring
    entries = [
        Entry(
            seconds(event.findtext("Start"), path),
            seconds(event.findtext("Duration"), path),
            (event.findtext("EventConcept") or event.findtext("Name") or "").strip(),
        )
        for event in root.iter("ScoredEvent")
    ]
    is_own = OWN_STAGES in root.findtext("SoftwareVersion", "")
    return Scoring(entries, only_stages=False, warnings=[OWN_STAGES] * is_own)
