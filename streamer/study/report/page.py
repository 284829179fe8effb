"""The morning report as one HTML file, with the figures below its timeline."""

import json
import logging
import math
from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from processors.detectors.hrv.summary import HrvSummary
from processors.detectors.microstates import MicrostateSettings
from processors.errors import InputError
from processors.signals import EPOCH_S, Samples
from processors.staging.statistics import SleepStatistics
from processors.text import printable
from streamer.study.by_stage import STAGE_ORDER, Microstates
from streamer.study.indices import SHORTEST_MIN
from streamer.study.pages.rendering import (
    FAINT,
    INK,
    MUTED,
    STAGE_COLOURS,
    embedded,
    new_figure,
    page_style,
    render,
)
from streamer.study.report.phases import EDGES_DEG, WINDOW_S, Coupling, CueResults, Phases
from streamer.study.report.summary import Summary
from streamer.study.report.timeline import clock_axis, clock_start, timeline_figure
from streamer.study.stored import StoredNight

log = logging.getLogger(__name__)

_MOST_ROWS = 100
_HRV_BANDS_HZ = {"VLF": (0, 0.04), "LF": (0.04, 0.15), "HF": (0.15, 0.4)}
_COLOURS = {"delivered": STAGE_COLOURS["N2"], "rehearsed": STAGE_COLOURS["NREM"], "sham": MUTED}
_ACROSS = 4
_MOST_CONDITIONS = 6  # more lines than these, real and sham, cannot be told apart


def night_page(night: StoredNight, summary: Summary, *, dots: bool = False) -> bytes:
    """The morning report, as HTML in UTF-8. With `dots`, hypnograms are dots and not steps."""
    figures: dict[str, Figure | None] = {}
    start = clock_start(summary)
    with page_style():
        if summary.epochs:
            figures["night"] = timeline_figure(night, summary, dots=dots)
        if summary.hrv:
            figures["tachogram"] = _tachogram_spectra(summary.hrv)
        if summary.microstates:
            figures["microstates"] = _microstate_curves(night, summary.microstates, start)
        figures["coupling"] = _coupling_figure(summary.coupling)
        figures |= {f"cue {name}": _cue_figure(cue) for name, cue in summary.cues.items()}
        figures |= {f"volume {name}": _volume_figure(cue) for name, cue in summary.cues.items()}
        pictures = {name: figure and embedded(figure) for name, figure in figures.items()}

    def clock(time_s: float) -> str:
        try:
            return f"{(start + timedelta(seconds=time_s)).astimezone():%H:%M:%S}"
        except (OverflowError, ValueError, OSError):  # a marker's stamp can be anything
            return "–"

    return render(
        "night.html",
        s=summary,
        figures=pictures,
        start=start,
        changed=sum(night.state.revised[e] != own for e, own in night.state.confirmed.items()),
        asleep_min=_asleep_min(summary.sleep),
        clock=clock,
        settings={key: text for key, own in summary.settings.items() if (text := _spelled(own))},
        stage_order=STAGE_ORDER,
        most_rows=_MOST_ROWS,
        shortest_min=SHORTEST_MIN,
    )


def _asleep_min(sleep: SleepStatistics) -> dict[str, float]:
    """By stage. NREM is only what the heart staged, whose depth is not known."""
    depths = {"N1": sleep.n1_min, "N2": sleep.n2_min, "N3": sleep.n3_min}
    known = {stage: minutes for stage, minutes in depths.items() if minutes is not None}
    rest_min = sleep.nrem_min - sum(known.values())
    rest = "light" if "N3" in known and "N2" not in known else "NREM"
    return known | ({rest: rest_min} if rest_min else {}) | {"REM": sleep.rem_min}


def _tachogram_spectra(hrv: HrvSummary) -> Figure | None:
    if not any(hrv.whole_night.spectrum_ms2_per_hz or ()):
        return None
    figure = new_figure(2.0)
    axes = figure.subplots()
    for name, period in {"Whole night": hrv.whole_night, **hrv.stages}.items():
        if density := period.spectrum_ms2_per_hz:
            style = "-" if name in STAGE_COLOURS else ":"
            colour = STAGE_COLOURS.get(name, INK)
            axes.semilogy(hrv.frequencies_hz, density, style, color=colour, label=name)
    for name, (low_hz, high_hz) in _HRV_BANDS_HZ.items():
        axes.axvline(high_hz, color=FAINT, zorder=0)
        place = axes.get_xaxis_transform()
        axes.text((low_hz + high_hz) / 2, 0.04, name, transform=place, ha="center", color=MUTED)
    axes.set(xlim=(0, 0.5), xlabel="Hz", ylabel="ms²/Hz")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.minorticks_off()
    axes.set_title("The tachogram’s spectrum: means of 5 min windows", fontweight="bold")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def _microstate_curves(night: StoredNight, microstates: Microstates, start: datetime) -> Figure:
    states = len(microstates.mean)
    curves = np.array([curve or [np.nan] * states for curve in microstates.curves])
    times_s = (np.arange(len(curves)) + 0.5) * EPOCH_S
    spectra = _model_spectra(night, states)
    rows = math.ceil(states / 3)
    figure = new_figure(0.72 * rows + 0.2)
    grid = figure.add_gridspec(rows, 6, width_ratios=[3.2, 1] * 3)
    for state in range(states):
        row, column = divmod(state, 3)
        axes = figure.add_subplot(grid[row, 2 * column])
        axes.fill_between(times_s, curves[:, state], color=STAGE_COLOURS["N2"], linewidth=0)
        axes.set_title(str(state + 1), fontweight="bold")
        axes.set_ylim(0, np.nanmax(curves))
        clock_axis(axes, start, night.duration_s, most_ticks=3)
        axes.tick_params(labelbottom=state >= states - 3, labelleft=not column)
        if spectra:
            frequencies_hz, densities = spectra
            beside = figure.add_subplot(grid[row, 2 * column + 1])
            beside.plot(frequencies_hz, np.log10(densities[state]), color=INK, linewidth=0.7)
            beside.set(yticks=[], ylim=np.log10([densities.min(), densities.max()]))
            beside.set_xticks([0, 20], ["0", "20 Hz"])
            beside.tick_params(labelbottom=state >= states - 3)
    return figure


def _model_spectra(night: StoredNight, states: int) -> tuple[Samples, Samples] | None:
    try:
        model = MicrostateSettings(**night.config["microstates"]).load_model()
    except InputError as error:
        log.warning("The microstates are shown without their spectra. %s", error)
        return None
    return model.spectra() if len(model.weights) == states else None


def _spelled(setting: Any, *, inner: bool = False) -> str:
    """Much as in the config, without the keys that are not set."""
    if isinstance(setting, dict):
        texts = {key: _spelled(value, inner=True) for key, value in setting.items()}
        listed = ", ".join(f"{key} = {text}" for key, text in texts.items() if text)
        return f"{{{listed}}}" if inner and listed else listed
    if isinstance(setting, list):
        listed = ", ".join(_spelled(value, inner=True) for value in setting)
        return f"[{listed}]" if inner and listed else listed
    return "" if setting in (None, "") else json.dumps(setting, ensure_ascii=False)


def _cue_figure(cue: CueResults) -> Figure | None:
    """The phases of each outcome, and the mean EEG of each outcome and condition."""
    if not any(group.mean_uv for group in cue.groups.values()):
        return None
    phases = {kind: group.phase for kind, group in cue.groups.items() if group.phase}
    figure = new_figure(2.1)
    grid = figure.add_gridspec(1, len(phases) + 1, width_ratios=[1] * len(phases) + [2.2])
    axes = figure.add_subplot(grid[-1])
    for column, (kind, phase) in enumerate(phases.items()):
        polar = figure.add_subplot(grid[column], projection="polar")
        _histogram(polar, phase, kind.capitalize(), _COLOURS[kind], cue.target_deg)
    conditions = cue.conditions if 0 < len(cue.conditions) <= _MOST_CONDITIONS else {"": cue.groups}
    for number, (condition, groups) in enumerate(conditions.items()):
        for kind, group in groups.items():
            if group.mean_uv:
                colour = f"C{number}" if condition else _COLOURS[kind]
                label = f"{kind}: {printable(condition, 24)}" if condition else kind
                style = "--" if kind == "sham" else "-"
                axes.plot(WINDOW_S, group.mean_uv, style, color=colour, label=label)
    axes.axvline(0, color=INK, linewidth=0.5)
    axes.axhline(0, color=FAINT, zorder=0)
    axes.set(xlim=WINDOW_S[[0, -1]], xlabel="Seconds from the cue", ylabel="µV, positive up")
    axes.set_title(f"Mean EEG: {', '.join(cue.channels)}", fontweight="bold")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def _volume_figure(cue: CueResults) -> Figure | None:
    if not cue.volume_db:
        return None
    figure = new_figure(1.3)
    axes = figure.add_subplot()
    times_s, volumes_db = np.transpose(cue.volume_db)
    axes.plot(times_s / 60, volumes_db, ".", markersize=2, color=INK)
    axes.set(xlabel="Minutes from the start", ylabel="Volume, dB")
    return figure


def _coupling_figure(coupling: Mapping[str, Coupling]) -> Figure | None:
    channels = {channel: own.phase for channel, own in coupling.items() if own.phase}
    if not channels:
        return None
    rows = -(-len(channels) // _ACROSS)
    figure = new_figure(1.8 * rows)
    for number, (channel, phase) in enumerate(channels.items(), 1):
        axes = figure.add_subplot(rows, min(len(channels), _ACROSS), number, projection="polar")
        _histogram(axes, phase, channel, STAGE_COLOURS["N2"], None)
    return figure


def _histogram(axes: Any, phase: Phases, title: str, colour: str, target_deg: float | None) -> None:
    """The peak is on top, and time runs clockwise."""
    edges, most = np.radians(EDGES_DEG), max(phase.histogram)
    axes.set(theta_zero_location="N", theta_direction=-1, yticks=[], ylim=(0, most))
    axes.set_thetagrids([0, 90, 180, 270], ["0° peak", "90°", "180° trough", "−90°"])
    axes.tick_params(pad=2)
    axes.bar(edges[:-1], phase.histogram, np.diff(edges), align="edge", color=colour)
    axes.plot([np.radians(phase.mean_deg)] * 2, [0, most * phase.strength], color=INK)
    if target_deg is not None:
        target = np.radians(target_deg)
        axes.bar(target, most, np.pi / 2, color=STAGE_COLOURS["W"], alpha=0.18, zorder=0)
        axes.plot([target] * 2, [0, most], "--", color=STAGE_COLOURS["W"])
    axes.set_title(f"{title}, n = {phase.count}", fontweight="bold", loc="center")
