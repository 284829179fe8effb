import csv
import sqlite3
from contextlib import closing

import edfio
import mne
import numpy as np
import pytest

from processors.errors import InputError
from processors.signals import ChannelInfo, Chunk, StreamInfo
from replay.recordings.xdf.writer import XdfWriter
from streamer import Night
from tests.support.recorded import record, recorded_samples
from tests.support.scored import printed


@pytest.fixture(scope="module")
def exported(night, tmp_path_factory):
    out = tmp_path_factory.mktemp("exported")
    assert sorted(printed("export", night, "--out", out).split()) == sorted(map(str, out.iterdir()))
    return out


def table(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def stored(night, kind):
    with Night(night) as opened:
        return list(opened.events(kind))


def test_edfio_and_mne_read_the_recorded_samples_to_half_a_step(night, exported):
    edf, recorded = edfio.read_edf(exported / "night.edf"), recorded_samples(night)
    assert list(edf.labels) == list(recorded)
    for signal, row in zip(edf.signals, table(exported / "channels.csv"), strict=True):
        samples, times_s = recorded[signal.label]
        at = np.rint(times_s * signal.sampling_frequency).astype(int)
        assert float(row["resolution"]) < 0.05
        assert np.abs(signal.data[at] - samples).max() < 0.501 * float(row["resolution"])
        raw = mne.io.read_raw_edf(exported / "night.edf", include=[signal.label], verbose="error")
        np.testing.assert_allclose(raw.get_data()[0] * 1e6, signal.data, atol=1e-9)


def test_stages_gaps_markers_and_alerts_are_annotations(night, exported):
    ours = edfio.read_edf(exported / "night.edf").annotations
    spelling = {"REM": "R", "unknown": "?"}
    stages = [spelling.get(stage, stage) for stage in stored(night, "hypnogram")[0]["stages"]]
    assert "?" in stages
    assert [each for each in ours if each.text.startswith("Sleep stage")] == [
        (30 * epoch, 30, f"Sleep stage {stage}") for epoch, stage in enumerate(stages)
    ]
    raised, cleared = [e["t"] for e in stored(night, "alert") if e["name"] == "asleep"][:2]
    assert {
        (300, 60, "BAD_gap EEG"),
        (300, 60, "BAD_gap ECG"),
        (400, None, "Marker: Sleep stage W"),
        (500, None, "Tür 中文"),
        (raised, cleared - raised, "Alert asleep: <i>Asleep</i>"),
    } <= set(ours)
    theirs = mne.io.read_raw_edf(exported / "night.edf", verbose="error").annotations
    assert sorted(zip(theirs.onset, theirs.description, strict=True)) == sorted(
        (each.onset, each.text) for each in ours
    )


def test_the_tables_hold_the_stored_events(night, exported):
    for name, kind, column, value in [
        ("hypnogram", "stage", "confidence", lambda event: event["confidence"]),
        ("beats", "beat", "rr_ms", lambda event: event["rr_ms"]),
        ("hrv", "hrv", "rmssd_ms", lambda event: event["rmssd_ms"]),
        ("bandpower", "bandpower", "delta_uv2", lambda event: event["absolute"]["delta"]),
    ]:
        written = [row[column] for row in table(exported / f"{name}.csv")]
        assert [float(cell) if cell else None for cell in written] == [
            value(event) for event in stored(night, kind)
        ]
        assert any(written)
    assert "'=1+1" in [row["text"] for row in table(exported / "annotations.csv")]
    assert {path.stat().st_mode & 0o077 for path in exported.iterdir()} == {0}


def test_nothing_is_replaced_without_force_and_the_live_stages_can_be_chosen(night, tmp_path):
    (earlier := tmp_path / "hypnogram.csv").write_text("mine")
    with pytest.raises(InputError, match="--force"):
        printed("export", night, "--out", tmp_path)
    assert (list(tmp_path.iterdir()), earlier.read_text()) == ([earlier], "mine")
    printed("export", night, "--out", tmp_path, "--force", "--stages", "live", "--bdf")
    assert [row["stage"] for row in table(earlier)] == [e["stage"] for e in stored(night, "stage")]
    samples = recorded_samples(night)["ECG"][0][:30_000]
    raw = mne.io.read_raw_bdf(tmp_path / "night.bdf", include=["ECG"], verbose="error")
    np.testing.assert_allclose(raw.get_data()[0, :30_000] * 1e6, samples, atol=1e-3)


def test_a_night_that_was_cut_off_gives_what_it_holds(copied, caplog):
    signals = copied / "signals.xdf"
    signals.write_bytes(signals.read_bytes()[: signals.stat().st_size // 3])
    with closing(sqlite3.connect(copied / "night.sqlite")) as database, database:
        database.execute("DELETE FROM events WHERE t > 150")
        database.execute("UPDATE runs SET ended = NULL")
        # As after a restart, which finds the last beats a second time.
        database.execute(
            "INSERT INTO events SELECT NULL, type, t, json FROM events WHERE type = 'beat'"
        )
    printed("export", copied)
    assert "cut short" in caplog.text
    assert len(table(copied / "export" / "hypnogram.csv")) == 5
    assert edfio.read_edf(copied / "export" / "night.edf").duration > 150
    assert (np.diff([float(row["t"]) for row in table(copied / "export" / "beats.csv")]) > 0).all()


def test_without_its_samples_a_night_still_gives_its_tables(copied):
    (copied / "signals.xdf").unlink()
    printed("export", copied)
    assert {path.suffix for path in (copied / "export").iterdir()} == {".csv", ".annot", ".xml"}
    assert len(table(copied / "export" / "hypnogram.csv")) == 24


@pytest.mark.parametrize(
    "name", ["edfio_short_psg", "edfio_test_subsecond", "mne_test_uneven_samp"]
)
def test_a_replayed_edf_comes_back_sample_for_sample(data, tmp_path, name):
    source = edfio.read_edf(path := data / "formats" / "edf" / f"{name}.edf")
    night = record(path, tmp_path / "night", channels={"eeg": source.labels[0]})
    printed("export", night)
    edf = edfio.read_edf(night / "export" / "night.edf")
    for signal in source.signals:
        assert edf.get_signal(signal.label).sampling_frequency == signal.sampling_frequency
        np.testing.assert_allclose(edf.get_signal(signal.label).data, signal.data, atol=1e-9)
    assert edf.local_patient_identification == "X X X X"
    assert edf.starttime == source.starttime.replace(microsecond=0)
    kept = {(round(each.onset, 4), each.text) for each in edf.annotations}
    assert {(round(each.onset, 4), each.text) for each in source.annotations} <= kept


def test_a_night_of_intervals_gives_its_tables_with_no_warning(tmp_path, caplog):
    (tmp_path / "rr.txt").write_text("800\n820\n" * 40)
    night = tmp_path / "night"
    record(tmp_path / "rr.txt", night)
    caplog.clear()
    assert "beats.csv" in printed("export", night)
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


def test_a_drift_too_wide_for_edf_comes_back_from_the_bdf_beside_it(tmp_path):
    times_s = np.arange(4000) / 100
    samples = 5000 * times_s + np.random.default_rng(0).normal(0, 20, 4000)
    with XdfWriter(tmp_path / "a.xdf") as writer:
        writer.add_stream(StreamInfo("amp", 100.0, (ChannelInfo("C3", "uV"),), "EEG"))
        writer.append(Chunk("amp", samples[:, np.newaxis], times_s))
    night = record(tmp_path / "a.xdf", tmp_path / "night")
    assert "night.edf" in printed("export", night)
    (signal,) = edfio.read_bdf(night / "export" / "night.bdf").signals
    np.testing.assert_allclose(signal.data, samples, atol=0.02)
