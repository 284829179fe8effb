"""The microstates: a page with each one's spectrum and curve."""

from functools import cache
from typing import NamedTuple

import numpy as np
from rich.text import Text

from processors.detectors.microstates import MicrostateSettings
from processors.detectors.microstates.autoregression import WINDOWS
from processors.detectors.microstates.model import MicrostateModel
from processors.signals import EPOCH_S, Role, Samples
from streamer.screen.bedside.view import BedView
from streamer.screen.widgets import Cell, Rows, grid, heading, number, runs

_SPECTRUM_RANGE_DB = 28.0
_ARTEFACT: Cell = ("×", "unknown")


class _Window(NamedTuple):
    posteriors: list[float] | None
    """None for an artefact on every channel."""
    channel: str | None
    stands_in: bool
    """Whether it is not from the best EEG channel, whatever the reason."""


def page(view: BedView, width: int) -> Rows:
    """A row for each microstate: its spectrum, its share, and its probability as time goes."""
    settings = view.bed.config.section(MicrostateSettings)
    if not (settings.enabled and view.eeg):
        why = "They need EEG." if settings.enabled else "They are switched off in the config."
        return [heading("Microstates", width), Text(why, "dim")]
    edge_hz, spectra = _spectra(settings.model, 30 if width >= 70 else 10)
    room = max(width - spectra.shape[1] - 12, 1)
    windows = _windows(view, room)
    clean = [window.posteriors for window in windows if window.posteriors]
    shares = np.mean(clean, axis=0) if clean else [None] * len(spectra)
    axis = f"   {'0':<{spectra.shape[1] - 5}}{edge_hz:2.0f} Hz share"
    rows = [[Text(axis, "dim"), Text(f"probability, {_last(room)}".rjust(room), "dim")]]
    for state, (spectrum, share) in enumerate(zip(spectra, shares, strict=True)):
        drawn = "".join(_column(view, each) for each in spectrum), "eeg"
        label = Text.assemble(
            f"{state + 1:>2} ", drawn, f"{number(share, '.0%'):>6} ", ("│", "faint")
        )
        curve = ((_column(view, own[state]), "N2") if own else _ARTEFACT for own, _, _ in windows)
        rows.append([label, Text(" " * (room - len(windows))) + runs(curve)])
    if any(window.stands_in for window in windows):
        marks = "".join("▴" if window.stands_in else " " for window in windows)
        rows.append([Text("stand-in", "warn"), Text(marks.rjust(room), "warn")])
    return [heading("Microstates, fastest first", width, _source(view)), grid(*rows, wide=1)]


def _windows(view: BedView, most: int) -> list[_Window]:
    best = next((lead.label for lead in view.leads if lead.role is Role.EEG), None)
    return [
        _Window(posteriors, channel, channel not in (best, None))
        for event in view.night.microstates
        for posteriors, channel in zip(event["posteriors"], event["channels"], strict=True)
    ][-most:]


def _column(view: BedView, share: float) -> str:
    """A column of a chart one row high. The tallest stays clear of the row above."""
    signs = " .:-=+*#" if view.console.encoding == "ascii" else " ▁▂▃▄▅▆▇"
    return signs[round(min(max(share, 0.0), 1.0) * (len(signs) - 1))]


def _last(windows: int) -> str:
    return f"last {windows * EPOCH_S / WINDOWS / 60:.2g} min"


def _source(view: BedView) -> Text:
    """Where the last epoch's windows came from."""
    windows = [] if view.bedside.absence else _windows(view, WINDOWS)
    for window in windows:
        if window.stands_in:
            return Text(f"{window.channel} stands in", "warn")
    return Text(next((window.channel for window in windows if window.channel), ""))


@cache
def _spectra(model_path: str | None, columns: int) -> tuple[float, Samples]:
    """The highest frequency, and each microstate's log density in 0..1, on a common scale."""
    model = MicrostateModel.load(model_path) if model_path else MicrostateModel.shipped()
    _, densities = model.spectra()
    firsts = np.linspace(0, densities.shape[1], columns, endpoint=False).astype(int)
    power_db = 10 * np.log10(np.maximum.reduceat(densities, firsts, axis=1))
    return model.edge_hz, 1 + (power_db - power_db.max()) / _SPECTRUM_RANGE_DB
