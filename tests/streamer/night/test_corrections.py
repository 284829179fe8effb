import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from processors.errors import InputError
from streamer.night.corrections import Corrections, Edit

VERSION_1 = "# somnostream corrections version 1\nepoch,stage\n0,W\n7,unknown\n12,REM\n"


def test_they_are_saved_at_once_beside_a_recording_or_in_a_folder(tmp_path):
    for owner, name in (
        (tmp_path / "a.edf", "a.edf.corrections.csv"),
        (tmp_path, "corrections.csv"),
    ):
        corrections = Corrections(owner)
        assert corrections.path == tmp_path / name
        assert not corrections.path.exists()
        for epoch, stage in ((2, "N2"), (0, "W"), (2, "REM"), (1, "N1"), (1, None), (9, None)):
            corrections.set(epoch, stage)
        assert corrections.stages == Corrections(owner).stages == {0: "W", 2: "REM"}


def test_edits_come_back_whole_also_from_a_spreadsheet(tmp_path):
    text = '=1+1; "Tür", 5% # @x'
    note = Edit(id="a", kind="note", onset_s=1.5, duration_s=0, verdict="accepted", text=text)
    corrections = Corrections(tmp_path)
    corrections.update({3: "W"}, {"a": note})
    saved = corrections.path.read_text("utf-8")
    assert "=" not in saved
    for form in (saved, saved.replace(",", ";").replace("1.5", "1,5")):
        corrections.path.write_text(form, "utf-8")
        assert (Corrections(tmp_path).stages, Corrections(tmp_path).edits) == (
            {3: "W"},
            {"a": note},
        )


def test_two_writers_keep_each_others_work(tmp_path):
    def correct(first):
        corrections = Corrections(tmp_path)
        for epoch in range(first, 12, 2):
            corrections.set(epoch, "N2")

    with ThreadPoolExecutor() as pool:
        list(pool.map(correct, (0, 1)))
    assert sorted(Corrections(tmp_path).stages) == list(range(12))


def test_a_failed_save_says_so_and_keeps_what_was_there(tmp_path, monkeypatch):
    def fail(_):
        raise OSError(28, "No space left on device")

    corrections = Corrections(tmp_path)
    corrections.set(0, "W")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(InputError, match=r"cannot be saved.*No space"):
        corrections.set(1, "N1")
    assert corrections.stages == Corrections(tmp_path).stages == {0: "W"}
    monkeypatch.undo()
    corrections.set(1, "N1")
    assert Corrections(tmp_path).stages == {0: "W", 1: "N1"}


@pytest.mark.parametrize("saved", [VERSION_1, "\ufeff" + VERSION_1.replace(",", ";")])
def test_version_1_opens(tmp_path, saved):
    (tmp_path / "corrections.csv").write_text(saved, encoding="utf-8")
    assert Corrections(tmp_path).stages == {0: "W", 7: "unknown", 12: "REM"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (VERSION_1.replace("version 1", "version 3"), "Upgrade"),
        ("epoch,stage\n1,W\n", "not a file of"),
        (VERSION_1 + "13,nap\n", "line 6"),
        (VERSION_1 + "#REF!,W\n", "line 6"),
        (VERSION_1 + ",,arousal,soon,3,accepted,,,a\n", "line 6: onset_s"),
        (VERSION_1 + "12,W\n", "two stages"),
    ],
)
def test_a_file_that_is_not_understood_is_never_replaced(tmp_path, text, message):
    corrections = Corrections(tmp_path)
    corrections.path.write_text(text)
    with pytest.raises(InputError, match=message):
        corrections.set(0, "N1")
    assert corrections.path.read_text() == text


@pytest.mark.parametrize(("epoch", "stage"), [(-1, "W"), (1.5, "W"), (True, "W"), (0, "W\n1,N1")])
def test_only_stages_of_epochs_are_taken(tmp_path, epoch, stage):
    with pytest.raises(InputError, match="needs an epoch"):
        Corrections(tmp_path).set(epoch, stage)
