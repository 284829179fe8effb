"""Floors on scored recordings, a little under the figures of docs/accuracy/staging.md."""

from functools import cache

import numpy as np
import pytest

from tools.benchmarks.staging_figures import scored_and_ours
from tools.benchmarks.staging_trials import (
    Amplifier,
    first_epochs,
    pooled,
    run_network,
    stage_excerpts,
    stream_record,
)
from tools.corpora.eeg_nights import table_nights

pytestmark = pytest.mark.usefixtures("data")

as_recorded = cache(stream_record)


def test_the_network_alone_on_subjects_that_it_never_saw():
    trial = pooled([run_network(night) for night in table_nights("test")])
    assert trial.kappa() > 0.755
    assert trial.calibration_error() < 0.05
    assert trial.revised_kappa() > trial.kappa()


@pytest.mark.parametrize(("record", "floor"), [("ucddb018", 0.82), ("dynamo", 0.78)])
def test_other_laboratories_records_through_the_monitor(record, floor):
    assert as_recorded(record).kappa() > floor
    assert as_recorded(record).revised_kappa() > floor


@pytest.mark.parametrize(
    ("record", "amplifier", "kappa_lost", "n3_recall"),
    [
        ("ucddb018", Amplifier((1, 1)), 0.04, 0.85),
        ("ucddb018", Amplifier((1, 2)), 0.045, 0.8),
        ("ucddb018", Amplifier((1, 4)), 0.04, 0.85),
        ("ucddb018", Amplifier((1, 2), (25, 4)), 0.04, 0.85),
        ("ucddb018", Amplifier((1, 2), noise_uv=4), 0.11, 0.8),
        *(("dynamo", Amplifier((hz, order)), 0.04, 0.85) for hz in (0.3, 1) for order in (1, 4)),
        ("dynamo", Amplifier(low_pass=(25, 4)), 0.04, 0.85),
        ("dynamo", Amplifier((1, 2), (25, 4), noise_uv=4), 0.04, 0.85),
    ],
    ids=str,
)
def test_behind_an_amplifiers_filters(record, amplifier, kappa_lost, n3_recall):
    trial = stream_record(record, amplifier)
    assert trial.kappa() > as_recorded(record).kappa() - kappa_lost
    assert trial.precision_and_recall("N3")[1] > n3_recall


@pytest.mark.parametrize(
    "figures", [["tst_min"], ["lps_min"], ["sol_min", "waso_min"], ["sol_min", "rem_latency_min"]]
)
def test_the_headline_of_a_whole_night_is_within_20_minutes_of_the_scorers(figures):
    """Our first doze is an hour early, so what counts from sleep onset is taken from the start."""
    pairs = [scored_and_ours(as_recorded("ucddb018"), figure) for figure in figures]
    scored, ours = np.sum(pairs, axis=0)
    assert ours == pytest.approx(scored, abs=20)


@pytest.mark.parametrize(
    ("gain", "offset", "unit"), [(0.5, 0, "uV"), (2, 0, "uV"), (-1, 0, "uV"), (45, 2**20, "")]
)
def test_gain_polarity_and_unit_cost_next_to_nothing(gain, offset, unit):
    changed = stream_record("dynamo", lambda samples, _: gain * samples + offset, unit=unit)
    assert changed.kappa() == pytest.approx(as_recorded("dynamo").kappa(), abs=0.03)


def test_an_eog_and_an_emg_do_no_harm():
    assert stage_excerpts("fpz_cz", "eog", "emg").kappa() >= stage_excerpts("fpz_cz").kappa()


@pytest.mark.parametrize("labels", [("pz_oz",), ("fpz_cz", "pz_oz")])
def test_other_montages(labels):
    assert stage_excerpts(*labels).kappa() > 0.63


@pytest.mark.parametrize("record", ["dynamo", "SC4001E0-onset"])
def test_a_start_anywhere_in_the_night_is_not_confidently_wrong(record):
    confidence, right = first_epochs(record).answers()
    assert np.mean(confidence[~right] >= 0.9) < 0.1
    assert np.mean(confidence) < np.mean(right) + 0.05
