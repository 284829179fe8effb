import logging
import math
import re

import numpy as np
import pytest
from rich.cells import cell_len

from streamer.engine.items import Lost
from streamer.screen.bedside.screen import HELP
from streamer.screen.keyboard import KeyParser
from tests.support.screens import LOOKS, Night, frame, press, shown
from tests.support.terminal import STYLE

SIZES = [(80, 24), (160, 48), (1, 1), (29, 7), (30, 8), (54, 12), (74, 30), (133, 38), (250, 70)]
BRAILLE = "[\u2801-\u28ff]"


@pytest.fixture(scope="module")
def asleep():
    """Not to be changed."""
    return Night().sleep(4)


@pytest.mark.parametrize("size", [(80, 24), (160, 48)])
def test_it_shows_the_figures_that_were_published(asleep, size):
    text, stage = shown(asleep.view, *size), asleep.last("stage")
    for name, share in stage["probabilities"].items():
        assert re.search(rf"{name} +[━╸╺]+ +{share:.0%}", text)
    for band, share in asleep.last("bandpower", channel="C4-M1")["relative"].items():
        assert re.search(rf"{band} +[━╸╺]+ +{share:.0%}", text)
    hrv, patterns = asleep.last("hrv"), asleep.last("patterns", channel="C4-M1")
    assert re.search(rf"rate +{hrv['hr_bpm']:.0f} bpm", text)
    assert re.search(rf"RMSSD +{hrv['rmssd_ms']:.0f} ms", text)
    assert re.search(rf"REM score +{patterns['rem_score']:.2f}", text)
    assert "REPLAY" in text
    assert "0:02:00 / 0:05:00" in text


def test_the_hypnogram_has_each_stage_in_its_lane_above_the_reference():
    night = Night("no colour", reference=["W", "N2", "N1", "N3"]).sleep(4)
    lanes = dict(re.findall(r"(\w+) │(.{72})", shown(night.view)))
    stages = [event for event in night.events if event["type"] == "stage"]
    for event in stages:
        column = int((event["epoch"] + 0.5) * 72 / 10)
        cells = {lane: row[column] for lane, row in lanes.items() if row[column] != " "}
        ours, theirs = event["stage"], event["reference"]
        assert cells == ({ours: "█"} if ours == theirs else {ours: "▀", theirs: "▄"})
    alike = sum(event["stage"] == event["reference"] for event in stages) / len(stages)
    assert 0 < alike < 1
    assert f"reference N3, {alike:.0%} alike" in shown(night.view)


def test_each_beat_is_marked_above_its_r_wave(asleep):
    rows = [row[12:119] for row in shown(asleep.view, 160, 48).split("\n")]
    at = max(y for y, row in enumerate(rows) if "▾" in row)
    marks = [x for x, char in enumerate(rows[at]) if char in "▾×"]
    assert len(marks) == sum(e["type"] == "beat" and e["t"] > 112 for e in asleep.events) >= 5
    for x in marks:
        assert re.search(BRAILLE, "".join(row[max(x - 1, 0) : x + 2] for row in rows[at : at + 3]))


@pytest.mark.parametrize("look", LOOKS)
@pytest.mark.parametrize("only", [None, "ECG"])
def test_every_page_fills_a_window_of_any_size_exactly(look, only):
    night = Night(look, only=only, label="ECG 心電図" if only else "C4 脳波")
    for epochs in (0, 1):
        night.sleep(epochs)
        for keys in ([], ["s"], ["m"], ["i"], ["?"], ["n", *"長い" * 50]):
            press(night.view, *keys)
            for width, height in SIZES:
                rows = shown(night.view, width, height).split("\n")
                assert [cell_len(row) for row in rows] == [width] * height
                assert look != "ascii" or "".join(rows).isascii()
            press(night.view, "escape")


def test_labels_and_notes_stay_text():
    night = Night(label="EEG [red]x\x1b[2J\x07").sleep(1)
    night.bed.mark("[b]note\x1b]0;title\x07\u202e")
    text = shown(night.view, 160, 48)
    assert "[red]x" in text
    assert "[b]note" in text
    assert not re.search("[\x00-\x09\x0b-\x1f\u202e]", text)


def test_without_colour_an_alert_still_stands_out_until_it_is_acknowledged():
    night = Night("no colour").sleep(1).sleep(3, flat=[1])
    rows = frame(night.view)
    assert set(STYLE.findall("".join(rows))) <= {f"\x1b[{c}m" for c in ("0", "1", "2", "1;7")}
    assert all(row.startswith("\x1b[1;7m") for row in rows[1:4])
    assert night.last("alert")["message"] in shown(night.view)
    assert night.view.alarmed
    press(night.view, "i")
    assert "▲ ALERT" in shown(night.view)
    press(night.view, "a")
    assert not night.view.alarmed
    assert night.markers() == ["acknowledged electrode_off"]
    assert re.search("▲ ALERT .* acknowledged", shown(night.view))
    assert "▲ ALERT" not in shown(night.sleep(3).view)


def test_the_next_channel_takes_over_from_a_flat_one_unless_one_was_chosen():
    night = Night().sleep(1).sleep(1, flat=[1])
    text = shown(night.view, 160, 48)
    assert "of C3-M2" in text
    press(night.view, "m")
    assert "C3-M2 stands in" in shown(night.view, 160, 48)
    press(night.view, "escape")
    assert re.search("✗ C4-M1 EEG +flat", text)
    press(night.view, "C")
    assert "of C4-M1" in shown(night.view, 160, 48)
    press(night.view, "c", "c")
    assert re.search(r"Signals.*\n EOG", shown(night.view))
    press(night.view, "m")
    assert re.search("stand-in +▴{10} ", shown(night.view))


def test_the_microstates_have_only_a_page_with_each_ones_spectrum_and_share(asleep):
    assert "Microstates" not in shown(asleep.view, 160, 48)
    press(asleep.view, "m")
    page = shown(asleep.view, 160, 48)
    rows = re.findall(r"(\d+) ([ ▁-▇]{30}) +(\d+)% │", page)
    press(asleep.view, "escape")
    events = [event for event in asleep.events if event["type"] == "microstates"]
    windows = [window for event in events for window in event["posteriors"] if window]
    assert [int(row[0]) for row in rows] == list(range(1, 16))
    assert len({row[1] for row in rows}) == 15
    curves = [row.partition("│")[2] for row in page.split("\n") if "│" in row]
    assert max(curves, key=lambda curve: curve[-2]) == curves[np.argmax(windows[-1])]
    shares = [100 * sum(curve) / len(windows) for curve in zip(*windows, strict=True)]
    assert [int(row[2]) for row in rows] == pytest.approx(shares, abs=0.51)


def test_the_spectrogram_shows_the_alpha_of_wake_at_10_hz():
    night = Night("no colour").sleep(1)
    press(night.view, "s")
    rows = shown(night.view, 120, 60).split("Spectrogram")[1].split("\n")
    labelled = {row[:5].strip(): row[8] for row in rows if row[:5].strip().isdigit()}
    assert " ░▒▓█".index(labelled["10"]) > " ░▒▓█".index(labelled["20"])


def test_the_spectrogram_ends_in_the_column_in_which_the_hypnogram_does():
    text = shown(Night("no colour").sleep(3).view, 120, 50)
    lanes = text.split("Night")[1].split("\n")[1:6]
    heat = text.split("Spectrogram")[1].split("Signals")[0].split("\n")[1:-1]
    assert max(map(len, map(str.rstrip, lanes))) == max(map(len, map(str.rstrip, heat)))


@pytest.mark.parametrize("size", [(80, 24), (160, 48)])
def test_every_role_has_a_trace(asleep, size):
    signals = shown(asleep.view, *size).split("Signals")[1]
    assert re.findall(r"^ (C4-M1|EOG|EMG|ECG)", signals, re.M) == ["C4-M1", "EOG", "EMG", "ECG"]


def test_a_live_stage_that_has_grown_old_is_taken_down():
    night = Night(live=True).sleep(1)
    shown(night.view)
    night.now_s = 44
    assert "awake" in shown(night.view)
    night.now_s = 46
    text = shown(night.view)
    assert "NO CURRENT STAGE" in text
    assert "no signal" in text
    assert not re.search(f"awake|bpm|good|{BRAILLE}", text)
    assert "NO CURRENT STAGE" in shown(night.view, 20, 5)


def test_a_lost_streams_channels_are_no_longer_called_good():
    night = Night(live=True).sleep(1)
    night.feed(Lost("EEG"))
    text = shown(night.view)
    assert "signal lost" in text
    assert "✗ EEG lost  ✗ 4 channels missing" in text
    assert "✓ ECG good" in text


def test_the_loss_of_the_ecg_is_not_taken_for_that_of_the_eeg():
    night = Night(live=True).sleep(1)
    shown(night.view)
    night.feed(Lost("ECG"))
    night.now_s = 10
    text = shown(night.view, 160, 48)
    eeg, ecg = re.split("\n ECG ", text.split("Signals")[1])
    assert "delayed by the lost stream" in eeg
    assert "no signal" in ecg
    assert not re.search("no signal|signal lost", text.replace(ecg, ""))


def test_a_night_from_the_heart_alone_says_so_and_charts_the_rate():
    text = shown(Night(only="ECG").sleep(3).view, 160, 48)
    assert "from the heart alone" in text
    assert re.search(BRAILLE, text.split("Heart rate")[1].split("Signals")[0])
    assert not re.search("Band power|Spectrogram|REM score", text)


@pytest.mark.parametrize("size", [(80, 24), (160, 48)])
def test_the_heart_panel_says_why_there_is_no_hrv(size):
    night = Night().sleep(1)
    night.bedside.offer([night.last("hrv") | {"reason": "irregular rhythm"}])
    assert "irregular rhythm" in shown(night.view, *size)
    assert "RMSSD" not in shown(night.view, *size)


def test_notes_and_lights_become_markers_and_a_paste_gives_no_command():
    night = Night().sleep(1)
    typed = "lnturned overr\x7f\rndropped\x1b\x1b[200~q L\x1b[201~n\x1b[200~a\nb\x1b[201~\r"
    press(night.view, *KeyParser().keys(typed))
    assert night.markers() == ["lights off", "turned over", "a b"]
    assert not night.bed.interrupted
    assert "since lights off 0:00" in shown(night.view, 160, 48)
    night.now_s = 10
    assert "L lights on" in shown(night.view, 160, 48)


def test_a_replay_pauses_changes_speed_and_quits_at_once():
    night = Night()
    press(night.view, "+", "+", "-")
    assert " 2×" in shown(night.view)
    press(night.view, *"+" * 20, " ")
    assert night.bed.source.pacer.speed == math.inf
    assert "PAUSED" in shown(night.view)
    press(night.view, " ", "q")
    assert not night.bed.source.pacer.paused
    assert night.bed.interrupted


def test_quitting_a_live_night_asks_first():
    night = Night(live=True)
    press(night.view, " ", "+", "q")
    assert "Stop monitoring this night?" in shown(night.view)
    press(night.view, "q", "y", "q", "enter")
    assert not night.bed.interrupted
    press(night.view, "q", "y")
    assert night.bed.interrupted


def test_the_help_fits_a_small_window_and_a_warning_can_be_read_in_full():
    night = Night()
    words = "The disk " + "is very nearly full, " * 5 + "so act."
    night.view.messages.emit(logging.makeLogRecord({"msg": words, "levelno": logging.WARNING}))
    assert re.search(r"The disk .*… 1 warning \(i\)", shown(night.view))
    press(night.view, "i")
    assert words in " ".join(shown(night.view).split())
    press(night.view, "escape", "?")
    text = " ".join(shown(night.view).split())
    assert all(does in text for _, does in HELP)
    assert "not a medical device" in text
