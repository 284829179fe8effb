"""The panels with the night along them: hypnogram, heart rate and spectrogram."""

import math
from collections.abc import Sequence

import numpy as np
from rich.style import Style
from rich.text import Text

from processors.detectors.bandpower import SPECTRUM_HZ
from processors.signals import EPOCH_S, Samples
from streamer.night.state import LOWEST_DB, STEPS_A_DB, EpochMeasures, lights_switched
from streamer.screen import hypnogram
from streamer.screen.bedside.readings import sleep_notes
from streamer.screen.bedside.traces import curve
from streamer.screen.bedside.view import BedView
from streamer.screen.hypnogram import GUTTER, chart_row
from streamer.screen.theme import HEAT, has_256_colours, has_coloured_blocks
from streamer.screen.widgets import Cell, Rows, heading, paragraph, runs

_SPANS_H = (0.5, 1, 2, 3, 4, 6, 8, 10, 12)
_TICKS_MIN = (1, 2, 5, 10, 15, 30, 60, 120, 180, 360)
_SHADES = " ░▒▓█"
_HALVES = [[Style(color=upper, bgcolor=lower) for lower in HEAT] for upper in HEAT]
_LOW_DB, _RANGE_DB, _USUAL_THETA_DB = -12.0, 36.0, 8.0
_MARKS = {"off": "▾", "on": "▴", None: "*"}


def hypnogram_panel(view: BedView, width: int, height: int) -> Rows:
    """The live stages and any reference, above the night's times, markers and alerts."""
    night, room = view.night, width - GUTTER
    if not night.epochs:  # the room is free for what was guessed
        return [
            heading("Channels in use", width),
            *map(paragraph, view.bed.monitor.inputs.montage.notes),
        ]
    epochs = _charted_epochs(view)
    first = epochs.start - night.first_epoch
    shown = hypnogram.columns(night.live[first:], len(epochs), room)
    scored = (
        hypnogram.columns(night.reference[first:], len(epochs), room) if night.reference else []
    )
    if height > len(hypnogram.LANES):
        rows = hypnogram.lanes(shown, view.console, scored)
    else:
        strips = {"": shown, "ref": scored}.items()
        rows = [chart_row(name, hypnogram.strip(own, view.console)) for name, own in strips if own]
    title = heading("Night", width, _agreement(view), *sleep_notes(view))
    return [title, *rows, _axis(view, epochs, room)]


def heart_rate_panel(view: BedView, width: int, height: int) -> Rows:
    """Each epoch's heart rate, in the hypnogram's columns."""
    rates_bpm = np.array([each.hr_bpm for each in _charted_measures(view)], dtype=float)
    dots = 2 * (width - GUTTER)
    firsts = np.arange(dots) * len(rates_bpm) // dots
    lows, highs = (pick.reduceat(rates_bpm, firsts) for pick in (np.fmin, np.fmax))
    return [heading("Heart rate", width, Text("bpm", "dim")), *curve(lows, highs, height - 1, 10)]


def spectrogram_panel(view: BedView, width: int, height: int) -> Rows:
    """The chosen channel's spectrum, in the hypnogram's columns."""
    has_heat = has_256_colours(view.console) and has_coloured_blocks(view.console)
    rows, per_row, count = height - 1, 2 if has_heat else 1, len(HEAT if has_heat else _SHADES)

    def cells(upper: Sequence[int], lower: Sequence[int]) -> Text:
        if has_heat:
            return runs(("▀", _HALVES[high][low]) for high, low in zip(upper, lower, strict=True))
        return Text("".join(_SHADES[level] for level in upper))

    power_db = _spectra_db(view, width - GUTTER)
    low_db = _LOW_DB + _gain_db(power_db)
    firsts = np.linspace(0, len(SPECTRUM_HZ), rows * per_row, endpoint=False).astype(int)
    # The maximum keeps a narrow spindle or alpha peak, which a mean would smear away.
    shares = (np.fmax.reduceat(power_db, firsts, axis=1).T[::-1] - low_db) / _RANGE_DB
    levels = np.clip(np.nan_to_num(shares) * count, 0, count - 1).astype(int).tolist()
    scale = cells(range(count), [0] * count)
    key = Text.assemble((f"{low_db:.0f} ", "dim"), scale, (f" {low_db + _RANGE_DB:.0f} dB", "dim"))
    yield heading("Spectrogram", width, Text(view.eeg), key)
    ticks_hz = (5, 10, 15, 20, 25) if rows >= 12 else (10, 20)
    labels = {int(rows * (1 - hz / SPECTRUM_HZ[-1])): str(hz) for hz in ticks_hz} | {0: "30Hz"}
    for row in range(rows):
        drawn = cells(levels[row * per_row], levels[(row + 1) * per_row - 1])
        yield chart_row(labels.get(row, ""), drawn)


def _charted_epochs(view: BedView) -> range:
    """It grows in steps, so that the picture mostly stands still. Then it scrolls."""
    staged = view.night.epochs
    spans = [round(hours * 3600 / EPOCH_S) for hours in _SPANS_H]
    span = next((span for span in spans if span >= staged), spans[-1])
    whole = math.ceil((view.bed.source.duration_s or span * EPOCH_S) / EPOCH_S)
    span = min(span, max(whole, staged))
    first = max(staged - span, 0)
    return range(first, first + span)


def _charted_measures(view: BedView) -> list[EpochMeasures]:
    nothing = EpochMeasures()
    return [view.night.measures.get(epoch, nothing) for epoch in _charted_epochs(view)]


def _spectra_db(view: BedView, columns: int) -> Samples:
    """The mean spectrum of each column's epochs, and NaN where there is none."""
    eeg, nothing = view.eeg, bytes(len(SPECTRUM_HZ))
    packed = [each.spectra.get(eeg, nothing) for each in _charted_measures(view)]
    steps = np.frombuffer(b"".join(packed), np.uint8).reshape(len(packed), -1).astype(float)
    firsts = np.arange(columns) * len(packed) // columns
    sums, counts = (np.add.reduceat(each, firsts) for each in (steps, np.sign(steps)))
    return np.asarray(LOWEST_DB + sums / np.where(counts, counts, np.nan) / STEPS_A_DB)


def _gain_db(power_db: Samples) -> int:
    """How far the usual range is moved, in steps of 10 dB, for a channel of another gain."""
    theta_db = power_db[:, SPECTRUM_HZ.index(6.0)]
    theta_db = theta_db[np.isfinite(theta_db)]
    return 10 * int((np.median(theta_db) - _USUAL_THETA_DB) / 10) if len(theta_db) else 0


def _agreement(view: BedView) -> Text:
    reference = view.night.reference or []
    pairs = zip(view.night.live, reference, strict=False)
    same = [ours == theirs for ours, theirs in pairs if theirs in hypnogram.LANES]
    if not same:
        return Text()
    words = f"{reference[-1]}, {sum(same) / len(same):.0%} alike"
    return Text.assemble(("▄", "reference"), (" reference ", "dim"), words)


def _axis(view: BedView, epochs: range, room: int) -> Text:
    """Round times, with the markers and alerts among them."""
    first_s, column_s = epochs.start * EPOCH_S, len(epochs) * EPOCH_S / room
    step_s = 60 * next((m for m in _TICKS_MIN if m * 60 >= 10 * column_s), _TICKS_MIN[-1])
    past_s = 0.0
    if view.bedside.start:
        start = view.bedside.start.astimezone()
        past_s = (start - start.replace(hour=0, minute=0, second=0, microsecond=0)).total_seconds()
    marks: dict[int, Cell] = {}
    for entry in view.night.entries:
        at = int((entry.t - first_s) // column_s)
        if entry.kind == "alert":
            marks[at] = "▲", "bad"
        elif entry.kind != "cleared" and not entry.text.startswith("acknowledged "):
            marks.setdefault(at, (_MARKS[lights_switched(entry.text)], "strong"))
    chars = [" "] * room
    for t in np.arange(first_s + -(first_s + past_s) % step_s, epochs.stop * EPOCH_S, step_s):
        label, at = view.clock(t + 0.5), int((t - first_s) / column_s)
        if at + len(label) <= room and not marks.keys() & range(at, at + len(label)):
            chars[at : at + len(label)] = label
    return Text(" " * GUTTER) + runs(marks.get(at, (char, "dim")) for at, char in enumerate(chars))
