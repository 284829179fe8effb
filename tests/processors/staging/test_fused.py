import io
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from processors.signals import STAGES
from processors.staging.fused.stager import FusedStager
from processors.staging.interface import Window
from processors.staging.registry import create_stager
from processors.staging.settings import StagingSettings
from replay.simulator import SimulatedSleeper
from streamer.runtime.offline import analyse
from tests.support.needs import ROOT
from tests.support.staging import excerpt, noise_epochs, probabilities, stage_all, window

EEG, OTHER, EOG, EMG = (noise_epochs(12, seed) for seed in range(4))


def stager(**keys):
    return FusedStager(StagingSettings(**keys))


def test_the_first_epoch_has_five_probabilities():
    estimate = stager().stage(window(0, C4=EEG[0]))
    assert tuple(estimate.probabilities) == STAGES
    assert sum(estimate.probabilities.values()) == pytest.approx(1)
    assert estimate.confidence == estimate.probabilities[estimate.stage]
    assert estimate.confidence == max(estimate.probabilities.values())
    assert type(estimate.confidence) is float
    assert estimate.basis == ["C4"]


@pytest.mark.parametrize(
    "signals",
    [
        {},
        {"EOG": EOG[0], "EMG": EMG[0]},
        {"C4": np.full(3000, 7.0)},
        {"C4": np.where(np.arange(3000) == 5, np.nan, EEG[0])},
        {"C4": EEG[0] * 1e200},
        {"C4": np.arange(3000.0) % 2},
    ],
)
def test_without_usable_eeg_the_stage_is_unknown_and_nothing_is_learnt(signals):
    disturbed = stager()
    estimate = disturbed.stage(window(0, **signals))
    assert (estimate.stage, estimate.probabilities, estimate.basis) == ("unknown", None, [])
    assert estimate.reason == "no usable EEG"
    assert stage_all(disturbed, 1, C4=EEG) == stage_all(stager(), 1, C4=EEG)


@pytest.mark.parametrize(
    "odd",
    [
        np.arange(3000.0),
        np.eye(1, 3000, 1500)[0],
        np.eye(1, 3000, 0)[0],
        np.sin(np.arange(3000) * 0.2 * np.pi),
        np.repeat([0.0, 100.0], 1500),
    ],
)
def test_test_signals_leave_the_probabilities_finite(odd):
    night = [odd] * 5 + list(EEG[:5])
    assert np.isfinite(probabilities(stage_all(stager(), C4=night, EOG=night, EMG=night))).all()


@settings(max_examples=8)
@given(st.lists(st.floats(-6, 6), min_size=3, max_size=3), st.tuples(*[st.booleans()] * 3))
def test_no_channels_gain_or_polarity_matters(decades, inverted):
    eeg, eog, emg = np.where(inverted, -1, 1) * np.power(10.0, decades)
    changed = stage_all(stager(), C4=EEG * eeg, EOG=EOG * eog, EMG=EMG * emg)
    plain = stage_all(stager(), C4=EEG, EOG=EOG, EMG=EMG)
    # Rounding may tip a value that lies on a tree's threshold.
    np.testing.assert_allclose(probabilities(changed), probabilities(plain), atol=0.02)


@settings(max_examples=8)
@given(st.integers(0, len(EEG)))
def test_neither_later_signal_nor_estimates_change_a_stage(cut):
    asked, stages = stager(), []
    for epoch, samples in enumerate([*EEG[:cut], *OTHER[cut:]]):
        asked.estimate(replace(window(epoch, C4=OTHER[epoch], C3=EOG[0]), end_s=30.0 * epoch + 5))
        stages.append(asked.stage(window(epoch, C4=samples)))
    assert stages[:cut] == stage_all(stager(), C4=EEG)[:cut]


@pytest.mark.parametrize("cut", [0, 1, 7])
def test_a_restored_context_carries_on_exactly(cut):
    signals = {"C4": EEG, "a/b\n": OTHER, "EOG": EOG}
    first, second, stored = stager(), stager(), io.BytesIO()
    stage_all(first, **{label: epochs[:cut] for label, epochs in signals.items()})
    np.savez(stored, allow_pickle=False, **first.context())
    second.restore(dict(np.load(io.BytesIO(stored.getvalue()))))
    rest = stage_all(second, cut, **{label: epochs[cut:] for label, epochs in signals.items()})
    assert rest == stage_all(stager(), **signals)[cut:]


def test_another_stagers_context_starts_the_night_afresh():
    restored = stager()
    restored.restore({"hidden": np.zeros(3)})
    assert stage_all(restored, C4=EEG) == stage_all(stager(), C4=EEG)


def test_a_context_from_other_weights_starts_the_night_afresh():
    earlier, restored = stager(), stager()
    stage_all(earlier, C4=OTHER)
    context = earlier.context()
    restored.restore(context | {"baselines_0": context["baselines_0"][:2]})
    assert stage_all(restored, C4=EEG) == stage_all(stager(), C4=EEG)


def test_an_earlier_releases_context_keeps_its_baselines_and_not_its_networks_state():
    earlier, restored = stager(), stager()
    stage_all(earlier, C4=EEG)
    context = earlier.context()
    context |= {"hidden_0": context.pop("outputs_0"), "cell_0": context.pop("cells_0")}
    restored.restore(context)
    np.testing.assert_array_equal(restored.context()["baselines_0"], context["baselines_0"])
    assert not restored.context()["cells_0"].any()


def test_channels_that_come_and_go_leave_a_bounded_context():
    busy, sizes = stager(), []
    for epoch in range(40):
        busy.stage(window(epoch, **{f"E{epoch:02}": EEG[0]}))
        sizes.append(sum(array.nbytes for array in busy.context().values()))
    assert sizes[-1] == sizes[20]


@pytest.mark.parametrize(("name", "others"), [("default", []), ("yasa", ["EOG", "EMG"])])
def test_basis_names_what_was_fused(name, others):
    def staged(signals):
        return create_stager(StagingSettings(name, max_channels=2)).stage(window(0, **signals))

    signals = {"C4": EEG[0], "C3": OTHER[0], "F4": EEG[1], "EMG": EMG[0], "EOG": EOG[0]}
    fused = staged(signals)
    assert fused.basis == ["C4", "C3", *others]
    for label in signals:
        without = {other: samples for other, samples in signals.items() if other != label}
        assert (staged(without) == fused) == (label not in fused.basis)


def test_a_poor_channel_counts_for_less():
    good, poor = window(0, C4=EEG[0], C3=OTHER[0]).channels
    alone, equal, weighted = probabilities(
        stager().stage(Window(30.0, channels))
        for channels in [(good,), (good, poor), (good, replace(poor, weight=0.1))]
    )
    assert np.abs(weighted - alone).sum() < 0.5 * np.abs(equal - alone).sum()


def test_the_standby_takes_over_at_once_and_knows_the_night(data):
    night = excerpt(data, "SC4012E0")
    front, back = night["fpz_cz"], night["pz_oz"]
    failing = stager(max_channels=1)
    before = stage_all(failing, Fpz=front[:30], Pz=back[:30])
    after = stage_all(failing, 30, Pz=back[30:])
    assert (before[-1].basis, after[0].basis) == (["Fpz"], ["Pz"])
    throughout = stage_all(stager(), Pz=back)[30:]
    assert np.abs(probabilities(after) - probabilities(throughout)).max() < 0.1


def test_rem_score_counts_unless_its_weight_is_0():
    def rem(score, **keys):
        scored = replace(window(0, C4=EEG[0]), rem_score=score)
        return stager(**keys).stage(scored).probabilities["REM"]

    assert rem(0.0, rem_score_weight=0) == rem(1.0, rem_score_weight=0) == rem(None)
    assert rem(0.0) < rem(None) < rem(1.0)
    assert rem(0.0, rem_score_weight=0.5) < rem(None) < rem(1.0, rem_score_weight=0.5)


@pytest.mark.parametrize("seed", range(3))
def test_the_simulated_sleeper_starts_awake(seed):
    """One wild leaf of YASA's trees could make this certain REM."""
    events = analyse(SimulatedSleeper(seed, duration_s=30))
    assert [event["stage"] for event in events if event["type"] == "stage"] == ["W"]


def test_staging_imports_no_heavy_library():
    program = (
        "import sys; from processors.staging.registry import *;"
        "from tests.support.staging import *;"
        "stage_all(create_stager(StagingSettings()), C4=noise_epochs(1));"
        "print(*{'yasa', 'lightgbm', 'sklearn', 'pandas', 'mne', 'torch'} & set(sys.modules))"
    )
    imported = subprocess.check_output([sys.executable, "-c", program], text=True, cwd=ROOT)
    assert imported.strip() == ""
