"""A comparison as one HTML file."""

from collections.abc import Sequence
from typing import TypeVar

from streamer.study.compare import figures
from streamer.study.compare.comparison import KIND_NAMES, Comparison
from streamer.study.compare.curves import VARIANCE_KEPT
from streamer.study.compare.findings import ALPHA, Difference, Result
from streamer.study.compare.scalp import FEWEST_SITES, scalp_maps
from streamer.study.pages.drawing import embedded, page_style
from streamer.study.pages.rendering import render

_MOST_CHANNELS = 3
_MOST_ROWS = 30
_FEWEST_ROWS = 4
Tested = TypeVar("Tested", bound=Result)


def comparison_page(comparison: Comparison) -> bytes:
    kinds = {
        kind: own
        for kind in KIND_NAMES
        if (own := [result for result in comparison.differences if result.measure.kind == kind])
    }
    correlated = {name: _strongest(own) for name, own in comparison.correlations.items() if own}
    curves = comparison.measured.curves if comparison.clusterings else None
    with page_style():
        boxes = {
            kind: embedded(figures.box_plots(comparison, _of_best_channels(own)))
            for kind, own in kinds.items()
        }
        maps = {
            kind: embedded(figure)
            for kind, own in kinds.items()
            if kind != "hrv" and (figure := scalp_maps(own, comparison.design.groups))
        }
        scatters = {
            name: embedded(figures.scatter_plots(comparison, name, own[:_FEWEST_ROWS]))
            for name, own in correlated.items()
        }
        curve_plots = curves is not None and embedded(figures.curve_plots(comparison, curves))
    return render(
        "comparison.html",
        c=comparison,
        kinds=kinds,
        kind_names=KIND_NAMES,
        strongest={kind: _strongest(own) for kind, own in kinds.items()},
        families=len({result.measure[:2] for result in comparison.differences}),
        correlated=correlated,
        boxes=boxes,
        maps=maps,
        scatters=scatters,
        curves=curve_plots,
        group_colours=figures.GROUP_COLOURS,
        measure_name=figures.measure_name,
        shown_scale=figures.shown_scale,
        alpha=ALPHA,
        variance_kept=VARIANCE_KEPT,
        fewest_sites=FEWEST_SITES,
        most_channels=_MOST_CHANNELS,
    )


def _strongest(results: Sequence[Tested]) -> list[Tested]:
    """The significant ones, or else the few that came nearest."""
    ranked = sorted(results, key=lambda result: (result.p_corrected, result.p))
    return ranked[: min(_MOST_ROWS, max(_FEWEST_ROWS, sum(r.significant for r in results)))]


def _of_best_channels(results: Sequence[Difference]) -> list[Difference]:
    """Those with the most findings, and among equals the central ones. A channel stays together."""
    channels = list(dict.fromkeys(result.measure.channel for result in results))
    found = [result.measure.channel for result in results if result.significant]
    shown = sorted(channels, key=lambda channel: -found.count(channel))[:_MOST_CHANNELS]
    return [result for channel in shown for result in results if result.measure.channel == channel]
