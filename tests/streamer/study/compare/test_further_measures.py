"""`compare` takes the report's patterns, slow-wave activity, coupling and indices."""

import math

import edfio
import numpy as np
import pytest

from streamer.study.compare.design import read_design
from streamer.study.compare.findings import differences
from streamer.study.compare.measures import Measure, measure_subjects
from streamer.study.compare.page import measure_name
from streamer.study.compare.schemes import Scheme
from tests.streamer.study.test_indices import write_psg
from tests.support.archives import batch_here
from tests.support.recorded import record
from tests.support.scored import answered, printed, write_night


def table_of(folder, nights):
    rows = [f"{night.name},s{number},{'ab'[number % 2]}" for number, night in enumerate(nights)]
    (folder / "table.csv").write_text("\n".join(["night,subject,group", *rows]))
    return folder / "table.csv"


def first_subject(table, stages_from):
    found = measure_subjects(read_design(table), stages_from)
    return dict(zip(found.measures, found.values[0], strict=True))


def test_the_eegs_measures_are_the_reports(tmp_path):
    stages = ["N2"] * 6 + ["N3"] * 10
    files = [write_night(tmp_path / f"{seed}.edf", stages, seed) for seed in range(4)]
    table = table_of(tmp_path, nights := [record(file, file.with_suffix("")) for file in files])
    ours, report = first_subject(table, None), answered("report", nights[0])
    ((lead, activity),) = report["slow_wave_activity"].items()
    decibels = ours[Measure("slow_wave_activity", "", lead, "mean_db")]
    assert decibels == pytest.approx(10 * math.log10(activity["mean_uv2"]))
    coupled = ours[Measure("coupling", "", lead, "coupled_pct")]
    assert coupled == pytest.approx(100 * report["coupling"][lead]["share"])
    for band, by_stage in report["patterns"][lead].items():
        count = ours[Measure("patterns", "N3", lead, f"{band} count")]
        assert count == pytest.approx(by_stage["N3"]["means"]["count"])
    printed("compare", table, "--permutations", 100)
    page = (tmp_path / "table-comparison" / "report.html").read_text("utf-8")
    for title in ("Slow-wave activity", "Coupling of spindles to slow waves", "Wavelet patterns"):
        assert f"<h2>{title}</h2>" in page


def test_only_indices_per_hour_of_sleep_are_compared(tmp_path):
    for name in "wxyz":
        write_psg(tmp_path / "psg" / f"{name}.edf", "Flow", "SpO2")
    batch_here(tmp_path / "psg", out := tmp_path / "out")
    table = table_of(out, nights := sorted(out.glob("*.night")))
    report = answered("report", nights[0], "--stages", "reference")["indices"]["overall"]
    ours = first_subject(table, "reference")
    assert ours[Measure("indices", "", "", "ahi")] == report["events"]["ahi"]["per_hour"] > 0
    assert "indices" not in {measure.kind for measure in first_subject(table, "revised")}
    assert measure_name(Measure("indices", "", "", "ahi")).endswith("(AHI), per h")


def test_the_patterns_cost_the_other_measures_a_fifth_however_many_they_are():
    groups = np.arange(12.0) % 2
    values = np.random.default_rng(0).normal(size=(12, 101))
    values[:, 0] += 3 * groups
    measures = [Measure("sleep", "", "", "tst_min")]
    measures += [Measure("patterns", "N2", "C4", str(number)) for number in range(100)]
    (alone,) = differences(measures[:1], values[:, :1], Scheme(groups, 1000, 0))
    first, *patterns = differences(measures, values, Scheme(groups, 1000, 0))
    assert first.p_report == pytest.approx(alone.p_report / 0.8)
    assert all(each.p_report >= min(1, 5 * each.p) - 1e-9 for each in patterns)


@pytest.mark.parametrize(
    ("prefiltering", "has_phase", "is_unknown"),
    [("HP:DC", True, False), ("", True, True), ("HP:1Hz 24dB/oct", False, True)],
)
def test_coupling_has_no_phase_behind_a_steep_high_pass(
    tmp_path, prefiltering, has_phase, is_unknown
):
    edf = edfio.read_edf(write_night(tmp_path / "a.edf", ["N2"] * 10 + ["N3"] * 20, 0))
    edf.signals[0].prefiltering = prefiltering
    edf.write(tmp_path / "b.edf")
    (found,) = answered("report", tmp_path / "b.edf")["coupling"].values()
    assert (bool(found["phase"]), "high-pass" in found["unknown"]) == (has_phase, is_unknown)
