import copy

import pytest
from hypothesis import given
from hypothesis import strategies as st

from processors.signals import STAGES
from processors.staging.revision.model import is_doubtful, revise

HEART = ("W", "NREM", "REM")


def leaning(stage, confidence=0.9, classes=STAGES):
    rest = (1 - confidence) / (len(classes) - 1)
    return {name: confidence if name == stage else rest for name in classes}


def epochs_of(classes):
    return st.builds(leaning, st.sampled_from(classes), st.floats(0.4, 1), st.just(classes))


@given(st.lists(st.none() | epochs_of(STAGES) | epochs_of(HEART), max_size=30))
def test_each_epoch_keeps_to_its_own_classes_and_the_input_is_untouched(night):
    published = copy.deepcopy(night)
    for stage, epoch in zip(revise(night), published, strict=True):
        assert stage in (epoch or ["unknown"])
    assert night == published


def test_a_doubtful_epoch_is_settled_by_what_followed():
    doubtful = {"W": 0.02, "N1": 0.08, "N2": 0.47, "N3": 0.0, "REM": 0.43}
    before = [leaning("N2")] * 20
    assert revise([*before, doubtful, *[leaning("REM")] * 20])[20] == "REM"
    assert revise([*before, doubtful, *before])[20] == "N2"


def test_a_clear_awakening_is_kept():
    asleep = [leaning("N2")] * 20
    assert revise([*asleep, leaning("W", 0.95), *asleep])[19:22] == ["N2", "W", "N2"]


def test_heart_only_epochs_are_smoothed_but_not_across_a_gap():
    sure, doubtful = [leaning("NREM", classes=HEART)] * 5, leaning("W", 0.45, HEART)
    assert revise([*sure, doubtful, *sure])[5] == "NREM"
    assert revise([*sure, None, doubtful, None, *sure])[5:8] == ["unknown", "W", "unknown"]


def test_the_order_of_the_keys_does_not_matter():
    night = [leaning(stage, 0.7) for stage in STAGES * 3]
    assert revise([dict(sorted(epoch.items())) for epoch in night]) == revise(night)


def test_one_doubtful_epoch_decides_no_latency():
    awake, asleep = [leaning("W")] * 20, [leaning("N2")] * 20
    stray = {"W": 0.2, "N1": 0.12, "N2": 0.02, "N3": 0.0, "REM": 0.66}
    assert revise([*awake, stray, *awake, *asleep])[:41] == ["W"] * 41
    early = revise([*awake, *[leaning("REM")] * 8, *asleep])
    assert early[21:27] == ["REM"] * 6  # clear REM at sleep onset stays


def test_a_doze_long_before_sleep_is_the_sleep_onset():
    awake, doze, asleep = [leaning("W", 0.99)], [leaning("N1", 0.8)] * 6, [leaning("N2")] * 20
    assert revise([*awake * 20, *doze, *awake * 60, *asleep])[22] == "N1"


def test_a_lone_doubtful_epoch_is_sleep_only_after_sleep_has_begun():
    awake, asleep = [leaning("W", 0.6)] * 5, [leaning("N2")] * 20
    doubtful = {"W": 0.42, "N1": 0.55, "N2": 0.01, "N3": 0.01, "REM": 0.01}
    lone = [*awake, doubtful, *awake]
    before, after = revise([*lone, *asleep]), revise([*asleep, None, *lone])
    assert (before[:8].count("W"), after[-11:].count("N1")) == (8, 1)


@pytest.mark.parametrize(
    ("stage", "chances", "doubtful"),
    [
        ("W", {"W": 0.6, "N1": 0.4}, True),
        ("N1", {"W": 0.4, "N1": 0.6}, True),
        ("REM", {"N2": 0.4, "REM": 0.6}, True),
        ("NREM", {"NREM": 0.6, "REM": 0.4}, True),
        ("W", {"W": 0.8, "REM": 0.2}, False),
        ("N2", {"W": 0.1, "N2": 0.5, "N3": 0.4}, False),
        ("unknown", {}, False),
    ],
)
def test_an_epoch_is_doubtful_if_sleep_or_rem_is_unsure(stage, chances, doubtful):
    assert is_doubtful(stage, chances) == doubtful


def test_a_sleep_onset_rem_period_stays_though_long_wake_follows():
    awake = [leaning("W", 0.99)]
    night = [*awake * 20, *[leaning("REM")] * 8, *awake * 80, *[leaning("N2")] * 20]
    assert revise(night)[21:27] == ["REM"] * 6


def test_from_the_heart_alone_one_doubtful_epoch_decides_no_rem_latency():
    def revised(around, lone):
        beside = [leaning(around, 0.6, HEART)] * 9
        return revise([*beside, leaning(lone, 0.75, HEART), *beside])

    assert set(revised("NREM", "REM")) == {"NREM"}
