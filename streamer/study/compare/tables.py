"""A comparison as two CSV files: a row for each test, and a row for each subject."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from streamer.study.compare.comparison import Comparison
from streamer.study.compare.findings import Result
from streamer.study.output import write_csv

TEST_COLUMNS = (
    *("test", "kind", "stage", "channel", "measure", "covariate", "first", "second"),
    *("n_first", "n_second", "median_epochs", "mean_first", "sd_first", "mean_second", "sd_second"),
    *("hedges_g", "t", "r", "r_within_groups"),
    *("p", "correction", "p_corrected", "p_all_stages", "significant"),
)
Cells = dict[str, Any]


def write_tests(path: Path, comparison: Comparison) -> None:
    first, second = comparison.design.groups
    rows = ({"first": first, "second": second} | row for row in _tests(comparison))
    write_csv(path, TEST_COLUMNS, rows)


def write_subjects(path: Path, comparison: Comparison) -> None:
    """The values that were tested, for a model of the user's own."""
    design, measured = comparison.design, comparison.measured
    columns: dict[str, Any] = {
        "subject": [subject.name for subject in design.subjects],
        "group": [design.groups[subject.group] for subject in design.subjects],
        "nights": [len(subject.nights) for subject in design.subjects],
    }
    for name, scores in comparison.covariates.items():
        columns[f"covariate.{name}"] = scores.tolist()
    for measure, values in zip(measured.measures, measured.values.T.tolist(), strict=True):
        columns[".".join(filter(None, measure))] = values
    for each in comparison.clusterings:
        name = f"microstate.{each.microstate}"
        columns[f"{name}.cluster"] = [{0: "less", 1: "more"}.get(c) for c in each.clusters.tolist()]
        for component, own in enumerate(each.scores.T.tolist(), 1):
            columns[f"{name}.pc{component}"] = own
    rows = zip(*columns.values(), strict=True)
    write_csv(path, list(columns), (dict(zip(columns, map(_known, r), strict=True)) for r in rows))


def _tests(comparison: Comparison) -> Iterator[Cells]:
    for difference in comparison.differences:
        yield _cells(comparison, difference) | {"test": "difference"}
    for name, results in comparison.correlations.items():
        for correlation in results:
            yield _cells(comparison, correlation) | {"test": "correlation", "covariate": name}
    for each in comparison.clusterings:
        yield {
            "test": "clusters",
            "kind": "microstates",
            "measure": each.microstate,
            "n_first": sum(each.counts[0]),
            "n_second": sum(each.counts[1]),
            "p": each.p,
            "correction": "fdr",
            "p_corrected": each.p_corrected,
            "significant": each.significant,
        }


def _cells(comparison: Comparison, result: Result) -> Cells:
    cells = {column: getattr(result, column, None) for column in TEST_COLUMNS}
    cells["median_epochs"] = comparison.measured.median_epochs[result.measure]
    return cells | result.measure._asdict() | {"measure": result.measure.name}


def _known(value: object) -> object:
    return None if isinstance(value, float) and math.isnan(value) else value
