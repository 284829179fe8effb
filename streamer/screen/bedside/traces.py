"""Scrolling signals in braille dots, with the beats, waves, sensors' events and cues marked."""

import math
from collections.abc import Sequence

import numpy as np
from rich.cells import set_cell_size
from rich.text import Text

from processors.detectors.interface import Trace
from processors.frontend.display import DisplayFilter
from processors.frontend.sensors import LONGEST_APNOEA_S
from processors.signals import EPOCH_S, LEAD_ROLES, Role, Samples
from processors.text import printable
from streamer.night.marks import BEATS, Mark, extremes, usual_sensors
from streamer.screen.bedside.view import BedView
from streamer.screen.hypnogram import GUTTER, chart_row
from streamer.screen.widgets import Cell, Rows, heading, joined, labelled, runs

_LABEL, _SENSOR_LABEL = 11, 17
_DOT_BITS = np.array([[1, 8], [2, 16], [4, 32], [64, 128]], dtype=np.uint32)
_BLANK = 0x2800
_STEPS = (1, 1.5, 2, 3, 5, 7.5, 10)
_LEAST_UV = {Role.EEG: 20.0, Role.EOG: 50.0, Role.EMG: 10.0, Role.ECG: 50.0, Role.LEG: 50.0}
_SPO2_SCALE = 85.0, 15.0
_INKS = {Role.PULSE: "ecg", Role.LEG: "emg", **{role: role.value for role in LEAD_ROLES}}
_STALLED_S = 2.0
_LONGEST_INTERVAL_S = 2.0
_SIGNS = {
    "spindle": ("~", "spindle", "key"),
    "slow_wave": ("_", "slow wave", "key"),
    "eye_movement": ("^", "eyes", "key"),
    "apnoea": ("A", "apnoea candidate", "bad"),
    "hypopnoea": ("H", "hypopnoea candidate", "warn"),
    "desaturation": ("d", "desaturation", "warn"),
    "leg_movement": ("L", "leg candidate", "key"),
    "cue": ("▼", "cue", "good"),
    "delivered": ("▼", "cue", "good"),
    "rehearsed": ("▽", "rehearsed", "good"),
    "sham": ("○", "sham", "good"),
    "dropped": ("✗", "dropped", "warn"),
    "beat": ("▾", "beat", "strong"),
    "odd_beat": ("×", "odd beat", "warn"),
}


def braille(lows: Samples, highs: Samples, rows: int) -> list[str]:
    """A line through columns of dots, two to a character, that reach from -1 up to 1.

    Each column is given by its lowest and highest value, and left empty where they are NaN.
    """
    last = 4 * rows - 1
    top, bottom = (np.rint((1 - np.clip(values, -1, 1)) * last / 2) for values in (highs, lows))
    dots = np.arange(last + 1)[:, np.newaxis]
    lit = ((dots >= top) & (dots <= bottom)).reshape(rows, 4, -1, 2)
    codes = (lit * _DOT_BITS[:, np.newaxis, :]).sum(axis=(1, 3), dtype=np.uint32)
    codes = np.where(codes, codes + _BLANK, ord(" ")).astype("<u4")
    return [row.tobytes().decode("utf-32-le") for row in codes]


def curve(lows: Samples, highs: Samples, rows: int, step: float) -> Rows:
    """A chart of a heart's figures, between whole `step`s that label its top and its bottom."""
    if np.isnan(lows).all():
        return []
    low, high = step * (np.nanmin(lows) // step), step * (np.nanmax(highs) // step + 1)
    lows[1:], highs[1:] = (  # each column reaches to the one before, unless either is a gap
        np.where(np.isnan(lows[1:]), np.nan, pick(own[1:], other[:-1]))
        for pick, own, other in ((np.fmin, lows, highs), (np.fmax, highs, lows))
    )
    middle, half = (high + low) / 2, (high - low) / 2
    dots = braille((lows - middle) / half, (highs - middle) / half, rows)
    labels = {0: f"{high:.0f}", rows - 1: f"{low:.0f}"}
    return [chart_row(labels.get(y, ""), Text(row, "ecg")) for y, row in enumerate(dots)]


class Traces:
    """The panel of signals. It remembers each channel's scale, and when its trace last moved."""

    def __init__(self) -> None:
        self._scales: dict[str, tuple[float, float]] = {}
        self._filled_s: dict[str, float] = {}
        """When each sensor last filled its scale."""
        self._moved: dict[str, tuple[float, float]] = {}

    def panel(self, view: BedView, width: int, height: int) -> Rows:
        """The last seconds of the chosen channel, and of one of each other role, or of sensors."""
        pages = _pages(view, height - 1)
        page = view.signals_page % len(pages)
        shared = pages[page]
        for trace, _ in (each for other in pages if other is not shared for each in other):
            if trace.role in (Role.AIRFLOW, Role.EFFORT):  # its page may be opened in an apnoea
                self._scale(trace, trace.samples[::5], trace.samples[::5])
        if not shared and view.bed.monitor.inputs.straps:
            return _intervals_panel(view, width, height)
        has_sensors = any(trace.role not in LEAD_ROLES for trace, _ in shared)
        room = width - (_SENSOR_LABEL if has_sensors else _LABEL)
        window_s = EPOCH_S if has_sensors else min(max(room // 12, 3), 20)
        dot_s = window_s / (2 * room)
        shown, kinds, lines = [trace for trace, _ in shared], set[str](), []
        for trace, rows in shared:
            # Columns lie on a fixed grid of time, so a wave keeps its shape as it scrolls.
            edges_s = (math.floor(trace.end_s / dot_s) + np.arange(-2.0 * room, 1)) * dot_s
            near = view.night.marks.between(edges_s[0], trace.end_s + 1)
            own = [mark for mark in near if _belongs_on(mark, trace, rows, shown)]
            kinds |= {mark.kind for mark in own}
            lines += self._trace(view, trace, edges_s, rows, own)
        delay = Text("delayed by the lost stream" if _is_held_back(view) else "", "warn")
        legend = joined(labelled(*sign) for kind, sign in _SIGNS.items() if kind in kinds)
        title = f"Signals {page + 1}/{len(pages)}" if len(pages) > 1 else "Signals"
        return [heading(title, width, delay, Text(f"last {window_s} s", "dim"), legend), *lines]

    def _trace(
        self, view: BedView, trace: Trace, edges_s: Samples, rows: int, marks: list[Mark]
    ) -> list[Text]:
        count = len(trace.samples)
        edges = (count + (edges_s - trace.end_s) * trace.rate_hz).clip(0, count - 1)
        samples = trace.samples
        # A belt's high-pass would have no time to settle. The first frame waits for no filter.
        if trace.role in _LEAST_UV and not np.isnan(samples).all():
            display = DisplayFilter.usual(trace.role, view.bed.config.filters)
            samples = display.start(trace.role, trace.rate_hz, live=True)(samples)
        lows, highs = extremes(samples, edges)
        middle, scale = self._scale(trace, lows, highs)
        if self._is_stalled(view, trace) or np.isnan(lows).all():
            drawn = [Text("no signal" if row == rows // 2 else "", "warn") for row in range(rows)]
        else:
            above = [" " * (len(lows) // 2)] if _has_beats(trace, rows) else []
            shares = (lows - middle) / scale, (highs - middle) / scale
            dots = above + braille(*shares, rows - len(above))
            ink = _INKS.get(trace.role, "eeg")
            drawn = _marked(dots, ink, marks, edges_s[0], edges_s[2] - edges_s[0])
        flags = view.result("quality", trace.label).get("flags")
        words = _scale_in_words(trace, middle, scale)
        margin = _LABEL if trace.role in LEAD_ROLES else _SENSOR_LABEL
        labels = [
            (trace.label, "strong" if trace.label == view.channel else "text"),
            (words.replace("±", "+/-") if view.console.options.ascii_only else words, "dim"),
            (flags[0] if flags else "", "warn"),
            *[("", "dim")] * rows,
        ]
        return [
            Text.assemble((set_cell_size(label, margin - 1), style), " ", row)
            for (label, style), row in zip(labels, drawn, strict=False)
        ]

    def _scale(self, trace: Trace, lows: Samples, highs: Samples) -> tuple[float, float]:
        """The middle and half the height in its unit. They change only when they clearly misfit."""
        if trace.role is Role.SPO2:
            return _SPO2_SCALE
        lows, highs = np.sort(lows[np.isfinite(lows)]), np.sort(highs[np.isfinite(highs)])
        middle, scale = self._scales.get(trace.label, (0.0, _LEAST_UV.get(trace.role, 1.0)))
        if not (len(lows) and len(highs)):
            return middle, scale
        is_lopsided = trace.role is Role.ECG or trace.role not in _LEAST_UV  # R waves go one way
        is_spiky = is_lopsided or trace.role is Role.LEG
        spared = len(highs) // (100 if is_spiky else 25)  # an artefact may leave the picture
        low, high = float(lows[spared]), float(highs[-1 - spared])
        wanted_middle = (low + high) / 2 if is_lopsided else 0.0
        least = _LEAST_UV.get(trace.role, 0.0) if trace.calibrated else 0.0
        peak = max(high - wanted_middle, wanted_middle - low, least) or scale
        is_large = peak >= 0.45 * scale
        if trace.role in (Role.AIRFLOW, Role.EFFORT) and not is_large:  # an apnoea must stay flat
            is_large = trace.end_s - self._filled_s.get(trace.label, -math.inf) < LONGEST_APNOEA_S
        else:
            self._filled_s[trace.label] = trace.end_s
        if not is_large or peak > 1.15 * scale:
            decade = 10.0 ** math.floor(math.log10(peak))
            scale = decade * next((s for s in _STEPS if s * decade >= peak), 10)
            middle = wanted_middle
        elif abs(wanted_middle - middle) > 0.25 * scale or low == high:
            middle = wanted_middle
        self._scales[trace.label] = middle, scale
        return middle, scale

    def _is_stalled(self, view: BedView, trace: Trace) -> bool:
        now_s = view.bedside.clock()
        if self._moved.get(trace.label, (None,))[0] != trace.end_s:
            self._moved[trace.label] = trace.end_s, now_s
        if _is_held_back(view):
            return trace.label in view.bedside.lost_channels
        return view.bed.live and now_s - self._moved[trace.label][1] > _STALLED_S


def _intervals_panel(view: BedView, width: int, height: int) -> Rows:
    """A strap's latest intervals, a beat to each column of dots. It has no signal to draw."""
    dots, now_s = 2 * (width - GUTTER), view.bed.monitor.time_s
    near = view.night.marks.between(now_s - dots * _LONGEST_INTERVAL_S, now_s + EPOCH_S)
    beats = [mark for mark in near if mark.kind in BEATS][-dots:]
    yield heading("RR intervals", width, Text("ms", "dim"), labelled(*_SIGNS["odd_beat"]))
    if not beats or view.bedside.lost_streams:
        yield Text("no beats", "warn")
        return
    first = dots - len(beats)
    rr_ms = np.array([np.nan] * first + [beat.rr_ms or np.nan for beat in beats])
    odd = {at // 2 for at, beat in enumerate(beats, first) if beat.kind == "odd_beat"}
    yield chart_row("", Text("".join("×" if at in odd else " " for at in range(dots // 2)), "warn"))
    yield from curve(rr_ms, rr_ms.copy(), height - 2, 100)


def _has_beats(trace: Trace, rows: int) -> bool:
    """Whether its top row is kept for the signs of beats."""
    return trace.role in (Role.ECG, Role.PULSE) and rows > 2


def _belongs_on(mark: Mark, trace: Trace, rows: int, shown: Sequence[Trace]) -> bool:
    """A cue goes on the top trace, and so does an eye movement where no EOG is shown."""
    if mark.kind in BEATS:
        return trace.role is mark.role and _has_beats(trace, rows)
    if mark.channel:
        return mark.channel == trace.label
    lacks_eog = trace.role in LEAD_ROLES and all(each.role is not Role.EOG for each in shown)
    if mark.role is None or (mark.role is Role.EOG and lacks_eog):
        return trace is shown[0]
    return trace.role is mark.role


def _marked(
    rows: Sequence[str], style: str, marks: Sequence[Mark], first_s: float, cell_s: float
) -> list[Text]:
    """Slow waves go below, since spindles ride on them. A cue is a line from top to bottom."""
    if not (rows and marks):
        return [Text(row, style) for row in rows]
    cells: list[list[Cell]] = [[(char, style) for char in row] for row in rows]
    for mark in marks:
        sign, _, ink = _SIGNS[mark.kind]
        first, last = (math.floor((t - first_s) / cell_s) for t in (mark.onset_s, mark.end_s))
        edge = cells[-1 if mark.kind in ("slow_wave", "desaturation") else 0]
        is_stretch = mark.end_s > mark.onset_s
        for x in range(max(first, 0), min(last + 1, len(edge))):
            if not is_stretch and mark.kind not in BEATS:
                for row in cells:
                    row[x] = ("│", "faint") if row[x][0] == " " else row[x]
            if not is_stretch or edge[x][0] == " " or (sign.isalpha() and x == max(first, 0)):
                edge[x] = sign, ink
            elif edge[x][1] == style:  # only a stretch's first letter covers the trace
                edge[x] = edge[x][0], ink
    return [runs(row) for row in cells]


def _is_held_back(view: BedView) -> bool:
    """While one stream is lost, the others wait for its backlog and move in steps."""
    lost = [name in view.bedside.lost_streams for name in view.bed.monitor.inputs.streams]
    return any(lost) and not all(lost)


def _pages(view: BedView, rows: int) -> list[list[tuple[Trace, int]]]:
    """Traces with their heights: the leads, if there are any, the usual sensors, and the rest."""
    inputs = view.bed.monitor.inputs
    traces = inputs.traces()
    leads, sensors = traces[: len(inputs.tracks)], traces[len(inputs.tracks) :]
    leads.sort(key=lambda trace: not view.result("quality", trace.label).get("ok", True))
    usual = {lead.label for lead in usual_sensors(inputs.montage.sensors)}
    sensors.sort(key=lambda trace: trace.label not in usual)
    pages = [_share_rows(leads, view.channel, rows)] if inputs.montage.leads or not sensors else []
    most = max(rows // 2, 1)
    for first in range(0, len(sensors), most):
        own = sensors[first : first + most]
        pages.append([(trace, (rows + at) // len(own)) for at, trace in enumerate(own)])
    return pages


def _share_rows(traces: Sequence[Trace], chosen: str, rows: int) -> list[tuple[Trace, int]]:
    """The chosen channel; then, as room allows, one of each other role."""
    first = [trace for trace in traces if trace.label == chosen] or traces[:1]
    shown = {trace.role: trace for trace in first}
    for role, least_rows in ((Role.ECG, 4), (Role.EEG, 5), (Role.EOG, 6), (Role.EMG, 5)):
        if rows >= least_rows and (trace := next((t for t in traces if t.role is role), None)):
            shown.setdefault(role, trace)
    weights = {Role.EEG: 3.0, Role.ECG: 2.6, Role.EOG: 1.6, Role.EMG: 1.3}
    total = sum(weights[role] for role in shown)
    heights = {role: max(round(rows * weights[role] / total), 1) for role in list(shown)[1:]}
    order = sorted(shown, key=lambda role: (role in heights, list(Role).index(role)))
    return [(shown[role], heights.get(role, rows - sum(heights.values()))) for role in order]


def _scale_in_words(trace: Trace, middle: float, scale: float) -> str:
    if trace.role is Role.SPO2:
        return f"{middle - scale:g}–{middle + scale:g}%"
    if trace.role not in _LEAST_UV:
        unit = printable(trace.unit)
        return (
            f"{middle:.3g} {unit} ±{scale:g}" if trace.role is Role.OTHER else f"±{scale:g} {unit}"
        )
    if not trace.calibrated:
        return f"±{scale:g}"
    return f"±{scale:g} µV" if scale < 1000 else f"±{scale / 1000:g} mV"
