"""A whole comparison: from the table to every number of its report."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from processors.errors import InputError
from processors.signals import Samples
from streamer.study.compare.curves import Clustering, cluster_curves
from streamer.study.compare.design import Design
from streamer.study.compare.findings import (
    ALPHA,
    Correlation,
    Difference,
    Result,
    correlations,
    differences,
)
from streamer.study.compare.measures import Measure, Measured, measure_subjects

KIND_NAMES = {"hrv": "HRV", "relative": "relative power", "shares": "band shares"}


@dataclass(frozen=True)
class Comparison:
    design: Design
    measured: Measured
    stages_from: str
    draws: int
    seed: int
    groups: Samples
    """Each subject's, as 0 or 1."""
    covariates: dict[str, Samples]
    differences: list[Difference]
    correlations: dict[str, list[Correlation]]
    clusterings: list[Clustering]

    def values(self, measure: Measure) -> Samples:
        return self.measured.values[:, self.measured.measures.index(measure)]

    def overview(self) -> Iterator[str]:
        for group, name in enumerate(self.design.groups):
            nights = [len(each.nights) for each in self.design.subjects if each.group == group]
            yield f"{name}: {len(nights)} subjects, {sum(nights)} nights."
        tests: dict[str, Sequence[Result]] = {"Differences": self.differences}
        tests |= {f"Correlations with {name}": own for name, own in self.correlations.items()}
        for what, results in tests.items():
            yield (
                f"{what}: {sum(result.significant for result in results)} of {len(results)} "
                "pass the correction in their stage, and "
                f"{sum(result.p_all_stages <= ALPHA for result in results)} that for all stages."
            )

    def cautions(self) -> list[str]:
        found = [*self.design.cautions, *self.measured.cautions, *self._untested()]
        found += _out_of_reach("difference", self.differences)
        for name, results in self.correlations.items():
            found += _out_of_reach(f"correlation with {name}", results)
            if not results:
                found.append(f"`{name}` has fewer than four values, or the same for everyone.")
        return found

    def _untested(self) -> Iterator[str]:
        tested = [result.measure for result in self.differences]
        for field in ("channel", "stage"):
            every = {getattr(measure, field) or "ECG" for measure in self.measured.measures}
            if lacking := every - {getattr(measure, field) or "ECG" for measure in tested}:
                listed = ", ".join(sorted(lacking)[:12]) + ", ..." * (len(lacking) > 12)
                yield f"Not compared, since fewer than two subjects of a group have it: {listed}."


def compare_groups(design: Design, stages_from: str, draws: int, seed: int) -> Comparison:
    measured = measure_subjects(design, stages_from)
    groups = np.array([subject.group for subject in design.subjects], dtype=np.float64)
    covariates = {
        name: np.array([subject.covariates.get(name, np.nan) for subject in design.subjects])
        for name in design.covariates
    }
    data = measured.measures, measured.values, groups
    if not (found := differences(*data, draws, seed)):
        channels = sorted({measure.channel or "ECG" for measure in measured.measures})
        raise InputError(
            "No measure is there for two subjects of each group, so nothing can be compared. "
            f"The nights have these usable channels: {', '.join(channels[:12]) or 'none'}. "
            "Replay them with the same ones, or give them one name with channels.rename."
        )
    return Comparison(
        design,
        measured,
        stages_from,
        draws,
        seed,
        groups,
        covariates,
        found,
        {name: correlations(*data, scores, draws, seed) for name, scores in covariates.items()},
        [] if measured.curves is None else cluster_curves(measured.curves, groups, seed),
    )


def _out_of_reach(what: str, results: Sequence[Result]) -> Iterator[str]:
    hopeful = {result.measure[:2] for result in results if result.within_reach}
    families = dict.fromkeys(r.measure[:2] for r in results if r.measure[:2] not in hopeful)
    stages = {
        name: ", ".join(stage for own, stage in families if own == kind)
        for kind, name in KIND_NAMES.items()
    }
    if listed := "; ".join(f"{name} in {own}" for name, own in stages.items() if own):
        yield (
            f"With so few subjects or permutations, no {what}, however strong, could pass the "
            f"correction for {listed}. Finding none there means nothing."
        )
