"""Reading a cue list, and the texts that name its items."""

import json

import pytest

from processors.errors import InputError
from streamer.config.bed import Config
from streamer.config.loading import load_config
from streamer.events.event import Event
from streamer.sinks.cue_texts import marker_text, payload_text

CUE = {"name": "memory", "trigger": "interval"}
CAT = Event(item="cat", code=11, condition="learnt")


@pytest.fixture
def listed(tmp_path):
    def listed(text="sound_file\na.wav", encoding="utf-8", **keys):
        (tmp_path / "items.csv").write_bytes(text.encode(encoding))
        return load_config(cues=[CUE | {"list_file": tmp_path / "items.csv"} | keys]).cues[0]

    return listed


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("sound_file,code,condition,gain_db\ns/Bär.wav,11,old,-1.5\nb.wav,,,", "utf-8"),
        (
            "Study 3;;;\r\nGain (dB);Code;Condition;Sound\r\n−1,5;11,0; old ;s\\Bär.wav\r\n"
            ";;;\r\n;;;b.wav\r\n",
            "utf-8-sig",
        ),
        ("\tfile\tcode\tcondition\tgain\n0\ts/Bär.wav\t11\told\t-1.5\n1\tb.wav", "utf-16"),
    ],
)
def test_a_list_is_read_however_it_was_saved(listed, tmp_path, text, encoding):
    assert [tuple(item.model_dump().values()) for item in listed(text, encoding).items] == [
        ("Bär", tmp_path / "s/Bär.wav", 11, "old", -1.5),
        ("b", tmp_path / "b.wav", None, None, 0),
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a.wav,1\nb.wav,2", "needs the header sound_file"),
        ("sound_file,code", "no items"),
        ("sound_file,code\na.wav,1\n,2", "line 3 has no sound file"),
        ("sound_file,code\na.wav,1.5", "line 2: the code '1.5' should be a valid integer"),
        ("sound_file,code\na.wav,0", "line 2: the code '0' should be greater"),
        ("sound_file,gain_db\na.wav,loud", "line 2: 'loud' under 'gain_db'"),
        ("sound_file,gain_db\na.wav,-1\nb.wav,-1,5", "line 3 has more cells"),
        ("sound_file\nx/a.wav\ny/a.wav", "line 3: another item is called 'a'"),
        ("sound_file,gain_db\na.wav,20.5", "with a gain of 20.5 dB is above -20"),
    ],
)
def test_a_wrong_list_is_explained(listed, text, words):
    with pytest.raises(InputError, match=words):
        listed(text)


def test_a_column_that_is_not_used_is_named(listed, caplog):
    listed("sound_file,gian\na.wav,-3")
    assert "not used: gian" in caplog.text


def test_a_list_is_the_cues_only_sound(listed):
    with pytest.raises(InputError, match="take out sound"):
        listed(sound="pink")


def test_a_stored_config_needs_no_table(tmp_path):
    (table := tmp_path / "items.csv").write_text("sound_file,code\na.wav,3")
    (file := tmp_path / "bed.toml").write_text(
        "[[cues]]\nname = 'a'\ntrigger = 'interval'\nlist_file = 'items.csv'"
    )
    config = load_config(file)
    table.unlink()
    assert Config.model_validate(json.loads(config.as_json())).cues == config.cues
    assert (config.cues[0].items[0].code, config.cues[0].latency_ms) == (3, 90)


def test_sound_files_are_items_that_leave_the_marker_and_the_payload_alone():
    files = ["a.wav", "a.wav", "x/b.wav", "y/b.wav"]
    (rule,) = load_config(cues=[CUE | {"sound_files": files, "lsl_marker": "go"}]).cues
    assert [item.item for item in rule.items] == ["a", "a", *map(str, rule.sound_files[2:])]
    assert (marker_text(rule, CAT), payload_text(rule, CAT)) == ("go", "")


@pytest.mark.parametrize(
    ("marker", "sent"), [("memory", "memory/learnt/cat/code=11"), ("{code}", "11")]
)
def test_the_marker_names_the_item(listed, marker, sent):
    assert marker_text(listed(lsl_marker=marker), CAT) == sent


@pytest.mark.parametrize(
    ("payload", "sent"),
    [
        ("", '{"item": "cat", "code": 11, "condition": "learnt"}'),
        ('{"play": "{item}.mp3", "id": {code}}', '{"play": "cat.mp3", "id": 11}'),
        ("{condition} {item} {other}", "learnt cat {other}"),
        ('{"state":{"on":true}}', '{"state":{"on":true}}'),
    ],
)
def test_the_payload_names_the_item(listed, payload, sent):
    assert payload_text(listed(topic="t", payload=payload), CAT) == sent


def test_an_items_text_stays_text_in_json(listed):
    odd = Event(item='ä", "on": "\\1 {code}', code=None, condition=None)
    rule = listed(topic="t", payload='["\\"{item}", {item}, {code}, "{condition}"]')
    assert json.loads(payload_text(rule, odd)) == ['"' + odd["item"], odd["item"], None, ""]


def test_a_condition_is_one_however_it_is_capitalised(listed):
    items = listed("sound_file,condition\na.wav,learnt\nb.wav,Learnt\nc.wav,").items
    assert [item.condition for item in items] == ["learnt", "learnt", None]
