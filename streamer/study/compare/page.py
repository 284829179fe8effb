"""A comparison as one HTML file, with its box plots, scatter plots, curves and scalp maps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from processors.frontend import roles
from processors.signals import Samples
from streamer.study.by_stage import STAGE_ORDER
from streamer.study.compare.comparison import Comparison
from streamer.study.compare.findings import (
    ALPHA,
    VARIANCE_KEPT,
    Correlation,
    Difference,
    Omnibus,
    Result,
    by_subject,
)
from streamer.study.compare.measures import KIND_NAMES, SLEEP_MEASURES, Measure
from streamer.study.compare.schemes import Paired
from streamer.study.pages import names
from streamer.study.pages.rendering import INK, MUTED, embedded, new_figure, page_style, render

_MOST_CHANNELS = 3
_MOST_ROWS = 40
_FEWEST_ROWS = 4
_WHOLE_TABLE = 12
_MOST_LEADING = 6
_MOST_DECIMALS = 4
Tested = TypeVar("Tested", bound=Result)
_GROUP_COLOURS = (
    "#2f86c4",
    "#d55e00",
    "#009e73",
    "#cc5a9b",
    "#e69f00",
    "#123a6b",
    "#7a5230",
    MUTED,
)
_MARKERS = "o^sDvP<>"  # for grey print
_WAVES = {
    "spindle": "spindles",
    "slow_wave": "slow waves",
    "mean_db": "slow-wave activity, dB",
    "coupled_pct": "coupled spindles, %",
    "phase_consistency": "phase consistency",
}
_UNITS = {"absolute_db": "dB", "density": "per min", "relative": "%"}
_FEWEST_SITES = 4
_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_COLOURS = "RdBu_r"
_T_RANGE = 4.0, 10.0  # the scale's end: noise stays pale, and one huge t does not bleach the rest
_MARK = {"marker": "o", "markerfacecolor": "w", "markeredgecolor": INK, "markersize": 3.5}


@dataclass(frozen=True)
class _Section:
    kind: str
    results: list[Difference]
    rows: list[Difference]
    omnibus: list[Omnibus]
    """For the measures of the rows."""
    boxes: str
    maps: str | None


def comparison_page(comparison: Comparison) -> bytes:
    """The comparison's report, as HTML in UTF-8."""
    correlated = {
        name: _strongest(shown)
        for name, own in comparison.correlations.items()
        if (shown := [result for result in own if result.p_report])
    }
    curves = comparison.measured.curves if comparison.clusterings else None
    tested = {result.measure.name for result in comparison.differences}
    with page_style():
        sections = [
            _section(comparison, kind, own)
            for kind in KIND_NAMES
            if (own := [result for result in comparison.differences if result.measure.kind == kind])
        ]
        scatters = {
            name: embedded(_scatter_plots(comparison, name, own[:_FEWEST_ROWS]))
            for name, own in correlated.items()
        }
        curves_drawn = curves is not None and embedded(_curve_plots(comparison, curves))
    return render(
        "comparison.html",
        c=comparison,
        sections=sections,
        leading=_leading(sections),
        families=list(comparison.families()),
        kind_names=KIND_NAMES,
        untested=[name for name in SLEEP_MEASURES if name not in tested],
        correlated=correlated,
        scatters=scatters,
        curves=curves_drawn,
        group_colours=_GROUP_COLOURS,
        measure_name=measure_name,
        shown_scale=shown_scale,
        decimals=partial(_decimals, comparison),
        interval_decimals=_interval_decimals,
        alpha=ALPHA,
        variance_kept=VARIANCE_KEPT,
        most_channels=_MOST_CHANNELS,
    )


def _section(comparison: Comparison, kind: str, results: list[Difference]) -> _Section:
    is_whole = len(results) <= (_MOST_ROWS if kind == "sleep" else _WHOLE_TABLE)
    chosen = results if is_whole else _strongest(results)
    rows = [result for result in results if result in chosen]
    measures = {result.measure for result in (results if kind == "sleep" else rows)}
    pair = _strongest(results)[0].pair
    # There are too many patterns to draw them all.
    leading = list(dict.fromkeys(r.measure.name for r in _strongest(results)))[:_FEWEST_ROWS]
    drawn = [r for r in results if kind != "patterns" or r.measure.name in leading]
    maps = scalp_maps([r for r in drawn if r.pair == pair], comparison.design.groups)
    return _Section(
        kind,
        results,
        rows,
        [result for result in comparison.omnibus if result.measure in measures],
        embedded(_box_plots(comparison, _of_best_channels(drawn))),
        embedded(maps) if maps else None,
    )


def _leading(sections: Sequence[_Section]) -> list[Difference]:
    """The strongest survivors. The kinds take turns, so that none crowds out another."""
    found = [[r for r in _strongest(section.results) if r.survives] for section in sections]
    turns = [(turn, kind) for kind, own in enumerate(found) for turn in range(len(own))]
    chosen = sorted((kind, turn) for turn, kind in sorted(turns)[:_MOST_LEADING])
    return [found[kind][turn] for kind, turn in chosen]


def _strongest(results: Sequence[Tested]) -> list[Tested]:
    """Those that survive, or else the few that came nearest."""
    ranked = sorted(results, key=lambda result: (result.p_report, result.p))
    return ranked[: min(_MOST_ROWS, max(_FEWEST_ROWS, sum(r.survives for r in results)))]


def _of_best_channels(results: Sequence[Difference]) -> list[Difference]:
    """Those with the most findings, and among equals the central ones. A channel stays together."""
    channels = list(dict.fromkeys(result.measure.channel for result in results))
    found = [result.measure.channel for result in results if result.survives]
    shown = sorted(channels, key=lambda channel: -found.count(channel))[:_MOST_CHANNELS]
    return [result for channel in shown for result in results if result.measure.channel == channel]


def _decimals(comparison: Comparison, measure: Measure) -> int:
    """The same for every number of a row: one for sleep, and else two digits of the SD."""
    values = comparison.values(measure)
    sd = values[np.isfinite(values)].std() * shown_scale(measure)
    if measure.kind == "sleep" or not sd > 0:
        return 1
    return min(_MOST_DECIMALS, max(0, 1 - math.floor(math.log10(sd))))


def _interval_decimals(result: Difference) -> int:
    """Enough to tell its ends apart, which in a paired design may be far closer than the SD."""
    difference = result.effect.difference
    width = (difference.high - difference.low) * shown_scale(result.measure)
    return min(_MOST_DECIMALS, -math.floor(math.log10(width))) if width > 0 else 0


def measure_name(measure: Measure, staged: bool = False) -> str:
    """A measure's name on the page, with its unit, and with its stage if `staged`."""
    if not measure.channel:
        name = (names.SLEEP | names.HRV | names.LEVELS | names.INDICES)[measure.name]
        name += ", per h" * (measure.name in names.INDICES)
    elif measure.kind == "patterns":
        band, _, what = measure.name.rpartition(" ")
        name = f"{measure.channel} {band} Hz {what.replace('_', ', ')}"
    elif measure.kind not in _UNITS:
        name = f"{measure.channel} {_WAVES[measure.name]}"
    else:
        name = f"{measure.channel} {_WAVES.get(measure.name, measure.name)}, {_UNITS[measure.kind]}"
    return f"{measure.stage}: {name}" if staged and measure.stage else name


def shown_scale(measure: Measure) -> int:
    """The factor from a measure's values to those on the page: shares are shown in %."""
    return 100 if measure.kind == "relative" else 1


def _box_plots(comparison: Comparison, results: Sequence[Difference]) -> Figure:
    """A panel for each measure, with any stages side by side."""
    panels: dict[str, dict[Measure, bool]] = {}
    for result in results:
        own = panels.setdefault(measure_name(result.measure), {})
        own[result.measure] = result.survives or own.get(result.measure, False)
    stages = [s for s in ("", *STAGE_ORDER) if any(r.measure.stage == s for r in results)]
    bands = len({result.measure.name for result in results})
    figure, grid = _panels(len(panels), bands if 3 <= bands <= 5 else 4, 1.3)
    for axes, (title, own) in zip(grid, panels.items(), strict=True):
        _groups(axes, comparison, {measure: stages.index(measure.stage) for measure in own})
        for place in (stages.index(measure.stage) for measure in own if own[measure]):
            axes.axvspan(place - 0.5, place + 0.5, color="#fff0c8", linewidth=0, zorder=0)
            at = axes.get_xaxis_transform()
            axes.text(place, 1, "*", transform=at, ha="center", va="top", size=10)
        axes.set_xticks(range(len(stages) * any(stages)), stages * any(stages), size=6.5)
        axes.set(xlim=(-0.5, len(stages) - 0.5), ymargin=0.13)
        axes.set_title(title[:34], size=7)
    return figure


def _groups(axes: Axes, comparison: Comparison, places: dict[Measure, int]) -> None:
    scheme = comparison.scheme
    width = 0.8 / scheme.count
    offsets = width * (np.arange(scheme.count) - (scheme.count - 1) / 2)
    columns = [comparison.values(measure) * shown_scale(measure) for measure in places]
    if paired := isinstance(scheme, Paired):
        # One line for all subjects, broken by NaN, keeps the picture small.
        for place, column in zip(places.values(), columns, strict=True):
            y = np.pad(scheme.by_person(column), ((0, 0), (0, 1)), constant_values=np.nan)
            x = np.resize(np.append(place + offsets, np.nan), y.size)
            axes.plot(x, y.ravel(), color=MUTED, linewidth=0.3, alpha=0.6, zorder=1)
    for group, offset in enumerate(offsets):
        values = [scheme.of_group(column, group) for column in columns]
        at = [place + offset for place in places.values()]
        _boxes(axes, at, values, group, 0.7 * width, 0 if paired else 0.22 * width)


def _scatter_plots(comparison: Comparison, name: str, results: Sequence[Correlation]) -> Figure:
    figure, grid = _panels(len(results), 4, 1.7)
    for axes, result in zip(grid, results, strict=True):
        values = comparison.values(result.measure) * shown_scale(result.measure)
        values, scores, groups = by_subject(values, comparison.covariates[name], comparison.scheme)
        for group in range(int(groups.max()) + 1):
            colour, own = _GROUP_COLOURS[group] if groups.any() else INK, groups == group
            axes.plot(scores[own], values[own], _MARKERS[group], color=colour, markersize=3)
        known = np.isfinite(scores + values)
        ends = np.array([scores[known].min(), scores[known].max()])
        line = np.polynomial.Polynomial.fit(scores[known], values[known], 1)
        axes.plot(ends, line(ends), color=MUTED, zorder=0)
        title = f"{measure_name(result.measure, staged=True)[:32]}\nr = {result.r.value:.2f}"
        axes.set_title(title, size=7)
        axes.set_xlabel(name[:30])
    return figure


def _curve_plots(comparison: Comparison, curves: Samples) -> Figure:
    figure, grid = _panels(len(comparison.clusterings), 5, 1.15)
    percent = np.linspace(0, 100, curves.shape[1])
    for axes, each in zip(grid, comparison.clusterings, strict=True):
        own = curves[:, :, int(each.measure.name) - 1]
        for index, colour in enumerate(_GROUP_COLOURS[: comparison.scheme.count]):
            members = (comparison.scheme.groups == index) & (each.clusters >= 0)
            axes.plot(percent, own[members].mean(axis=0), color=colour, linewidth=1.1)
        for index in (0, 1):
            mean = own[each.clusters == index].mean(axis=0)
            axes.plot(percent, mean, (":", "--")[index], color=INK, linewidth=0.6)
        axes.set(title=f"Microstate {each.measure.name}{' *' * each.survives}", ylim=(0, None))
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
    axes: Axes,
    places: Sequence[float],
    values: Sequence[Samples],
    group: int,
    width: float,
    jitter: float,
) -> None:
    colour, marker = _GROUP_COLOURS[group], _MARKERS[group]
    line: dict[str, Any] = {"color": colour, "linewidth": 0.6}
    axes.boxplot(
        values,
        positions=places,
        widths=width,
        showfliers=False,
        showcaps=False,
        manage_ticks=False,
        boxprops=line,
        whiskerprops=line,
        medianprops=line | {"linewidth": 1.2},
    )
    spread = [
        np.linspace(-jitter, jitter, len(own)) + at for at, own in zip(places, values, strict=True)
    ]
    dots = np.concatenate(spread), np.concatenate(values)
    axes.plot(*dots, marker, color=colour, markersize=1.8, markeredgewidth=0, alpha=0.7)


def scalp_maps(results: Sequence[Difference], groups: Sequence[str]) -> Figure | None:
    """Maps of t for one kind and pair. None where too few channels have a place on the head."""
    montage = mne.channels.make_standard_montage("spherical_1005")
    sites = {name.casefold(): name for name in montage.ch_names}
    placed: dict[tuple[str, str], dict[str, Difference]] = {}
    # Of two derivations from one electrode, the one with more subjects stays.
    for result in sorted(results, key=lambda each: each.first.n + each.second.n):
        place = roles.site(result.measure.channel) or ""
        if site := sites.get(_OLD_NAMES.get(place, place)):
            placed.setdefault((result.measure.stage, result.measure.name), {})[site] = result
    maps = {key: own for key, own in placed.items() if len(own) >= _FEWEST_SITES}
    drawn = [r.measure for r in results if (r.measure.stage, r.measure.name) in maps]
    if not drawn:
        return None
    stages = list(dict.fromkeys(measure.stage for measure in drawn))
    bands = list(dict.fromkeys(measure.name for measure in drawn))
    largest = max(abs(result.t) for own in maps.values() for result in own.values())
    limit = float(np.clip(largest, *_T_RANGE))
    figure = new_figure(1.15 * len(stages) + 0.3)
    grid = figure.subplots(len(stages), len(bands), squeeze=False)
    for (row, column), axes in np.ndenumerate(grid):
        axes.set_axis_off()
        if own := maps.get((stages[row], bands[column])):
            info = mne.create_info(list(own), 1.0, "eeg").set_montage(montage, verbose="error")
            mne.viz.plot_topomap(
                np.clip([result.t for result in own.values()], -limit, limit),
                info,
                mask=np.array([result.survives for result in own.values()]),
                mask_params=dict(_MARK),
                vlim=(-limit, limit),
                cmap=_COLOURS,
                contours=0,
                image_interp="linear",  # cubic overshoots, and shows effects of the wrong sign
                res=48,
                axes=axes,
                show=False,
            )
            axes.set_title(
                f"{stages[row]}, {bands[column]}".replace("_", " ").lstrip(", "), loc="center"
            )
    scale = ScalarMappable(Normalize(-limit, limit), _COLOURS)
    bar = figure.colorbar(scale, ax=grid, shrink=min(0.9, 2 / len(stages)), extend="both")
    first, second = (groups[group][:24] for group in results[0].pair)
    bar.set_label(f"t: red is more in {second}\nthan in {first}")
    return figure
