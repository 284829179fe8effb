"""The box plots, scatter plots and curves of a comparison. Each dot is a subject."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from processors.signals import Samples
from streamer.study.by_stage import STAGE_ORDER
from streamer.study.compare.comparison import Comparison
from streamer.study.compare.findings import ALPHA, Correlation, Difference
from streamer.study.compare.measures import Measure
from streamer.study.pages import names
from streamer.study.pages.drawing import INK, MUTED, new_figure

GROUP_COLOURS = ("#2f86c4", "#d55e00")
_MARKERS = "o^"  # for grey print


def measure_name(measure: Measure) -> str:
    if measure.kind == "hrv":
        return names.HRV[measure.name]
    return f"{measure.channel} {measure.name}{' share' * (measure.kind == 'shares')}, %"


def shown_scale(measure: Measure) -> int:
    return 1 if measure.kind == "hrv" else 100


def box_plots(comparison: Comparison, results: Sequence[Difference]) -> Figure:
    """A panel for each measure, with the stages side by side."""
    panels: dict[str, list[Difference]] = {}
    order = {name: place for place, name in enumerate(names.HRV)}
    for result in sorted(results, key=lambda each: order.get(each.measure.name, 0)):
        panels.setdefault(measure_name(result.measure), []).append(result)
    stages = [stage for stage in STAGE_ORDER if any(r.measure.stage == stage for r in results)]
    bands = len({result.measure.name for result in results})
    figure, grid = _panels(len(panels), bands if 3 <= bands <= 5 else 4, 1.3)
    for axes, (title, own) in zip(grid, panels.items(), strict=True):
        for group, colour in enumerate(GROUP_COLOURS):
            places = [stages.index(r.measure.stage) + 0.4 * group - 0.2 for r in own]
            values = [comparison.values(r.measure) * shown_scale(r.measure) for r in own]
            values = [v[np.isfinite(v) & (comparison.groups == group)] for v in values]
            _boxes(axes, places, values, colour, _MARKERS[group])
        for result in own:
            if result.significant:
                place = stages.index(result.measure.stage)
                axes.axvspan(place - 0.5, place + 0.5, color="#fff0c8", linewidth=0, zorder=0)
                stars = "**" if result.p_all_stages <= ALPHA else "*"
                at = axes.get_xaxis_transform()
                axes.text(place, 1, stars, transform=at, ha="center", va="top", size=10)
        axes.set_xticks(range(len(stages)), stages, size=6.5)
        axes.set(xlim=(-0.5, len(stages) - 0.5), ymargin=0.13, title=title[:34])
    return figure


def scatter_plots(comparison: Comparison, name: str, results: Sequence[Correlation]) -> Figure:
    figure, grid = _panels(len(results), 4, 1.7)
    scores = comparison.covariates[name]
    for axes, result in zip(grid, results, strict=True):
        values = comparison.values(result.measure) * shown_scale(result.measure)
        for group, colour in enumerate(GROUP_COLOURS):
            own = comparison.groups == group
            axes.plot(scores[own], values[own], _MARKERS[group], color=colour, markersize=3)
        known = np.isfinite(scores + values)
        ends = np.array([scores[known].min(), scores[known].max()])
        line = np.polynomial.Polynomial.fit(scores[known], values[known], 1)
        axes.plot(ends, line(ends), color=MUTED, zorder=0)
        title = f"{measure_name(result.measure)[:30]}\n{result.measure.stage}, r = {result.r:.2f}"
        axes.set(title=title, xlabel=name[:30])
    return figure


def curve_plots(comparison: Comparison, curves: Samples) -> Figure:
    figure, grid = _panels(len(comparison.clusterings), 5, 1.15)
    percent = np.linspace(0, 100, curves.shape[1])
    for axes, each in zip(grid, comparison.clusterings, strict=True):
        own = curves[:, :, each.microstate - 1]
        for index, colour in enumerate(GROUP_COLOURS):
            members = (comparison.groups == index) & (each.clusters >= 0)
            axes.plot(percent, own[members].mean(axis=0), color=colour, linewidth=1.1)
            mean = own[each.clusters == index].mean(axis=0)
            axes.plot(percent, mean, (":", "--")[index], color=INK, linewidth=0.6)
        axes.set(title=f"Microstate {each.microstate}{' *' * each.significant}", ylim=(0, None))
        axes.set_xticks([0, 50, 100], ["0", "50", "100 %"])
    return figure


def _panels(count: int, columns: int, height_in: float) -> tuple[Figure, list[Axes]]:
    rows = math.ceil(count / columns)
    figure = new_figure(height_in * rows)
    grid = figure.add_gridspec(rows, columns)
    panels = [figure.add_subplot(grid[divmod(index, columns)]) for index in range(count)]
    for axes in panels:
        axes.locator_params(nbins=4)
    return figure, panels


def _boxes(
    axes: Axes, places: Sequence[float], values: Sequence[Samples], colour: str, marker: str
) -> None:
    line: dict[str, Any] = {"color": colour, "linewidth": 0.6}
    axes.boxplot(
        values,
        positions=places,
        widths=0.32,
        showfliers=False,
        showcaps=False,
        manage_ticks=False,
        boxprops=line,
        whiskerprops=line,
        medianprops=line | {"linewidth": 1.2},
    )
    spread = [
        np.linspace(-0.09, 0.09, len(own)) + at for at, own in zip(places, values, strict=True)
    ]
    dots = np.concatenate(spread), np.concatenate(values)
    axes.plot(*dots, marker, color=colour, markersize=1.8, markeredgewidth=0, alpha=0.7)
