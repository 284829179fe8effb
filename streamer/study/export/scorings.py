"""A night's stages, lights and scored events in other programs' formats: Luna's, and NSRR's XML."""

from collections.abc import Iterator
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from processors.signals import EPOCH_S, LIGHT, UNKNOWN
from replay.hypnograms.scoring import OWN_STAGES
from streamer.study.export.edf_plus import LABEL_WIDTH, header_text
from streamer.study.indices import sensor_events
from streamer.study.stored import StoredNight

_STAGES, _BREATHING, _LIMBS = "Stages|Stages", "Respiratory|Respiratory", "Limb Movement|Limbs"
# Luna's class, and NSRR's type and concept.
_NAMES = {
    "W": ("W", _STAGES, "Wake|0"),
    "N1": ("N1", _STAGES, "Stage 1 sleep|1"),
    "N2": ("N2", _STAGES, "Stage 2 sleep|2"),
    "N3": ("N3", _STAGES, "Stage 3 sleep|3"),
    "REM": ("R", _STAGES, "REM sleep|5"),
    "NREM": ("NR", _STAGES, "NREM sleep"),
    LIGHT: ("N1N2", _STAGES, "N1N2 sleep"),
    UNKNOWN: ("?", _STAGES, "Unscored|9"),
    "off": ("lights_off", "", "Lights off"),
    "on": ("lights_on", "", "Lights on"),
    "apnoea": ("apnea", _BREATHING, "Apnea|Apnea"),
    "obstructive": ("apnea_obstructive", _BREATHING, "Obstructive apnea|Obstructive Apnea"),
    "central": ("apnea_central", _BREATHING, "Central apnea|Central Apnea"),
    "mixed": ("apnea_mixed", _BREATHING, "Mixed apnea|Mixed Apnea"),
    "hypopnoea": ("hypopnea", _BREATHING, "Hypopnea|Hypopnea"),
    "desaturation": ("desat", _BREATHING, "SpO2 desaturation|SpO2 desaturation"),
    "leg_movement": ("LM", _LIMBS, "Limb movement|Limb Movement"),
    "periodic": ("PLM", _LIMBS, "Periodic leg movement|PLM"),
    "arousal": ("arousal", "Arousals|Arousals", "Arousal|Arousal ()"),
}


class _Scored(NamedTuple):
    name: str
    """A key of `_NAMES`."""
    onset_s: float
    duration_s: float
    review: str = ""
    channel: str = ""


def origin(night: StoredNight, stages_from: str | None) -> str:
    """A sentence on whose stages these are. By it our readers know the stager's own."""
    name = night.state.counted(stages_from)
    return "The stages are a person's scoring." if name == "reference" else OWN_STAGES


def luna_annot(night: StoredNight, stages_from: str | None) -> bytes:
    """The scoring as Luna's `.annot`. A row's instance says what a person made of it."""
    lines = [f"# W | {origin(night, stages_from)}", "class\tinstance\tchannel\tstart\tstop\tmeta"]
    for each in _scored(night, stages_from):
        channel = each.channel.replace(" ", "_")  # as Luna reads the EDF's labels
        times = f"{each.onset_s:.3f}", f"{each.onset_s + each.duration_s:.3f}"
        lines.append(
            "\t".join([_NAMES[each.name][0], each.review or ".", channel or ".", *times, "."])
        )
    return "\n".join([*lines, ""]).encode()


def nsrr_xml(night: StoredNight, stages_from: str | None) -> bytes:
    """The scoring in the XML of the National Sleep Research Resource."""
    root = Element("PSGAnnotation")
    SubElement(root, "SoftwareVersion").text = f"somnostream. {origin(night, stages_from)}"
    SubElement(root, "EpochLength").text = str(EPOCH_S)
    events = SubElement(root, "ScoredEvents")

    def add(kind: str, concept: str, onset_s: float, duration_s: float, **more: str) -> None:
        event = SubElement(events, "ScoredEvent")
        cells = {"EventType": kind, "EventConcept": concept}
        cells |= {"Start": f"{onset_s:.3f}", "Duration": f"{duration_s:.3f}"}
        for tag, text in (cells | {tag: text for tag, text in more.items() if text}).items():
            SubElement(event, tag).text = text

    clock = f"00.00.00 {night.start.astimezone():%H.%M.%S}"
    add("", "Recording Start Time", 0, night.duration_s, ClockTime=clock)
    for name, onset_s, duration_s, review, channel in _scored(night, stages_from):
        _, kind, concept = _NAMES[name]
        add(kind, concept, onset_s, duration_s, SignalLocation=channel, Notes=review)
    indent(root)
    return bytes(tostring(root, "utf-8", xml_declaration=True))


def _scored(night: StoredNight, stages_from: str | None) -> Iterator[_Scored]:
    state = night.state
    confirmed = state.confirmed
    for epoch, stage in enumerate(state.stages(stages_from)):
        yield _Scored(
            stage, epoch * EPOCH_S, EPOCH_S, "confirmed" * (confirmed.get(epoch) == stage)
        )
    for how, time_s in zip(("off", "on"), state.lights_s, strict=True):
        if time_s is not None:
            yield _Scored(how, max(0, time_s), 0)  # Luna refuses a time before the first sample
    for kind, events in sensor_events(night).items():
        for event in events:
            sort = "periodic" if event.get("periodic") else kind == "apnoea" and event["cause"]
            name = sort if sort in _NAMES else kind
            channel = header_text(event["channel"] or "", LABEL_WIDTH)
            yield _Scored(name, event["onset_s"], event["duration_s"], event["review"], channel)
