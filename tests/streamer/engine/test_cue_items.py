"""Which item of a cue list comes when, and how loud."""

from collections import Counter
from dataclasses import asdict

import pytest

from streamer.config.loading import load_config
from streamer.engine.cues.protocol import Progress, Protocol
from streamer.engine.cues.triggers import Proposal


@pytest.fixture
def protocol(tmp_path):
    (table := tmp_path / "items.csv").write_text("sound,code,gain_db\na,1,6\nb,2,-3\nc\nc")

    def protocol(**keys):
        rule = {"name": "cue", "trigger": "interval", "list_file": table, "shuffle": True}
        config = load_config(cues=[rule | keys])
        return Protocol(config.cues[0], config.cueing, "0", act=True)

    return protocol


def given(protocol, times_s):
    return [protocol.give(Proposal(t, t, "cue", "C4-M1")) for t in times_s]


@pytest.mark.parametrize("shams", [{"sham_share": 0.3}, {"block_on_s": 3, "block_off_s": 7}])
@pytest.mark.parametrize("is_sham", [False, True])
def test_real_and_sham_cues_are_each_balanced(protocol, shams, is_sham):
    items = [cue.item for cue in given(protocol(**shams), range(400)) if cue.sham == is_sham]
    rounds = ["".join(items[at : at + 4]) for at in range(0, 80, 4)]
    assert all(Counter(each) == Counter("abcc") for each in rounds)
    assert len(set(rounds)) > 5


def test_a_restart_carries_the_rounds_on(protocol):
    whole = given(protocol(sham_share=0.5), range(40))
    first, second = protocol(sham_share=0.5), protocol(sham_share=0.5)
    before = given(first, range(13))
    second.progress = Progress(**asdict(first.progress))
    assert before + given(second, range(13, 40)) == whole


def test_an_item_without_a_code_has_its_rules(protocol):
    cues = given(protocol(code=9), range(4))
    assert {cue.item: cue.code for cue in cues} == {"a": 1, "b": 2, "c": 9}


def test_a_rising_volume_stops_with_the_loudest_item_at_the_limit(protocol):
    cues = given(protocol(volume_step_db=5), range(12))
    assert {cue.item: cue.volume_db + cue.gain_db for cue in cues} == {"a": -20, "b": -29, "c": -26}
