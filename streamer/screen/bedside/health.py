"""How the monitor itself is doing: the header, channels, streams, outputs, cues and the log."""

import math
import time
from collections import defaultdict
from collections.abc import Iterable
from datetime import timedelta
from itertools import islice

from rich.console import RenderableType
from rich.text import Text

from processors.text import printable
from streamer.engine.cues.watch import UNKNOWN_AMPLIFIER
from streamer.runtime.bed import Bed
from streamer.runtime.bedside import Check
from streamer.screen.bedside.view import BedView
from streamer.screen.screen import message_rows
from streamer.screen.widgets import Rows, bar, checked, counted, grid, heading, joined, paragraph

_MOST_STREAMS = 4  # a clinical file has one for each rate
_CUE_STATES = {
    "ready": ("ready", "good"),
    "paused": (" PAUSED ", "notice"),
    UNKNOWN_AMPLIFIER: (UNKNOWN_AMPLIFIER, "warn"),
}


def header(bed: Bed, width: int) -> RenderableType:
    """One row with the bed, its source and the time, and with a replay's progress and speed."""
    source, time_s = bed.source, bed.monitor.time_s
    badge = f" {source.kind.upper()} ", "badge" if bed.live else "notice"
    name = Text.assemble(badge, " ", (bed.config.bed, "strong"))
    title = Text(" " + printable(source.title), "dim")
    if width < 38:
        return name
    if not source.pacer:
        now = Text(time.strftime(" %H:%M:%S"), "strong")
        return grid([name, title, Text(_elapsed(time_s), "dim"), now], wide=1)
    speed = "max" if math.isinf(source.pacer.speed) else f"{source.pacer.speed:g}×"
    pace = Text(" PAUSED ", "notice") if source.pacer.paused else Text(speed, "strong")
    total_s = min(source.duration_s or math.inf, bed.config.duration_s or math.inf)
    if width < 60 or math.isinf(total_s):
        return grid([name, title, _elapsed(time_s), pace], wide=1)
    title.truncate(width // 4, overflow="ellipsis")
    times = Text.assemble(_elapsed(time_s), (f" / {_elapsed(total_s)}", "dim"))
    return grid([name, title, bar(time_s / total_s, "good"), times, pace], wide=2)


def status_bar(view: BedView, width: int, height: int) -> Rows:
    """Streams, channels and the recording in one row."""
    alike = defaultdict(list)
    for label in view.roles:
        alike[_quality(view, label)].append(label)
    channels = []
    for check, labels in alike.items():
        is_named = len(labels) <= (1 if check.is_well else 2)
        which = ", ".join(labels) if is_named else counted(len(labels), "channel")
        if check.words:
            channels.append(Check(check.level, f"{which} {check.words}"))
    return _faults_first([*_in_short(view.bedside.streams()), *channels, *view.bedside.upkeep()])


def outputs_bar(view: BedView, width: int, height: int) -> Rows:
    """The outputs in one row."""
    return _faults_first(view.bedside.outputs())


def channels_panel(view: BedView, width: int, height: int) -> Rows:
    """Each channel's quality. Where they do not all fit, the faulty ones come first."""
    roles = view.roles
    labels = list(roles)
    if len(labels) >= height > 1:
        labels = sorted(labels, key=lambda label: _quality(view, label).is_well)[: height - 2]
    rows = []
    for label in labels:
        quality = checked(_quality(view, label))
        name = Text(label, "strong" if label == view.channel else "text")
        role = Text("" if roles[label] in label.lower() else roles[label].upper(), "dim")
        rows.append([quality[:2] + joined([name, role], " "), quality[2:]])
    yield from (heading("Channels", width), grid(*rows))
    if len(labels) < len(roles):
        yield Text(f"  and {len(roles) - len(labels)} more (i)", "dim")


def links_panel(view: BedView, width: int, height: int) -> Rows:
    """The streams, the lag and the recording. With no `height`, uncut and with the outputs."""
    health = view.night.health
    yield heading("Links", width, Text(f"lag {health['lag_s']:.2f} s" if health else "", "dim"))
    streams = view.bedside.streams()
    is_crowded = height and len(streams) > _MOST_STREAMS
    checks = [*(_in_short(streams) if is_crowded else streams), *view.bedside.upkeep()]
    if height:
        yield from map(checked, checks)
    else:
        yield from (paragraph("") + checked(each) for each in (*checks, *view.bedside.outputs()))
    if health.get("disk_free_mb") is not None:
        yield Text(f"  {health['disk_free_mb'] / 1000:.1f} GB free", "dim")


def log_panel(view: BedView, width: int, height: int) -> Rows:
    """Whose turn it is, the last markers and alerts, and in the rest of the room the messages."""
    for group, rules in view.night.status.get("turns", {}).items():
        yield paragraph(printable(f"Next in {group}: {' or '.join(rules) or 'none, it is done'}"))
    if view.night.entries:
        yield from entries_panel(view, width, most=max(height // 3, 1))
        yield ""
    yield from messages_panel(view, width)


def entries_panel(view: BedView, width: int, most: int = 200) -> Rows:
    """The night's markers and alerts, the newest first."""
    yield heading("Notes and alerts", width)
    for entry in islice(reversed(view.night.entries), most):
        sign, style = ("▲ ", "bad") if entry.kind == "alert" else ("", "text")
        yield paragraph(f"{view.clock(entry.t)} {sign}{entry.text}", style)


def messages_panel(view: BedView, width: int) -> Rows:
    """The log, the newest first, and then what was guessed about the channels."""
    guesses = view.bed.monitor.inputs.montage.notes
    yield heading("Messages", width)
    yield from message_rows(each for each in view.messages.recent() if each.text not in guesses)
    yield from (paragraph(guess, "dim") for guess in guesses)


def cues_bar(view: BedView, width: int, height: int) -> Rows:
    """The cues in one row."""
    line = joined([Text("Cues", "title"), _cue_mode(view), joined(_cues(view), " · ")], " ")
    yield line if line.cell_len <= width else grid([line, Text("(i)", "dim")])


def cues_panel(view: BedView, width: int) -> Rows:
    """A row for each cue. Nothing for a bed without cues."""
    if view.bed.config.cues:
        yield heading("Cues", width, _cue_mode(view))
        yield from _cues(view)


def _cue_mode(view: BedView) -> Text:
    words = ["rehearsal: withheld"] * (not view.bed.acts) + ["blind"] * view.night.blind
    return Text(f"({', '.join(words)})" if words else "", "dim")


def _cues(view: BedView) -> Iterable[Text]:
    """Only a dropped cue looks like a fault."""
    for name, state, count, shams, dropped in view.bedside.cues():
        parts = [(name, ""), _CUE_STATES.get(state, (state, "dim")), (count, "strong")]
        parts += [(shams, "dim"), (dropped, "warn")]
        yield joined([Text(words, style) for words, style in parts if words], " ")


def _in_short(streams: list[Check]) -> list[Check]:
    """The streams that do not flow, or else their number."""
    count = [Check("good", counted(len(streams), "stream"))] if streams else []
    return [check for check in streams if check.level != "good"] or count


def _faults_first(checks: list[Check]) -> Rows:
    yield joined(map(checked, sorted(checks, key=lambda check: check.is_well)))


def _quality(view: BedView, label: str) -> Check:
    if label in view.bedside.lost_channels:
        return Check("bad", "missing")  # the last epoch's verdict is out of date
    quality = view.result("quality", label)
    if not quality:
        return Check("dim", "")
    flags = ", ".join(quality["flags"]).replace("_", " ")
    if not quality["ok"]:
        return Check("bad", flags or "unusable")
    return Check("warn", flags) if flags else Check("good", "good")


def _elapsed(seconds: float) -> str:
    return str(timedelta(seconds=max(int(seconds), 0)))
