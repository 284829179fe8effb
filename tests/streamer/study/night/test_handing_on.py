"""BIDS, Luna's annotations and NSRR's XML, as the programs that they are meant for read them."""

import csv
import json
import shutil
import subprocess
from xml.etree import ElementTree

import edfio
import numpy as np
import pytest

from processors.errors import InputError
from replay.hypnograms import find_hypnogram, read_hypnogram
from replay.hypnograms.scoring import OWN_STAGES
from streamer.night.corrections import Corrections, Edit
from tests.support.archives import batch_here, table_in
from tests.support.recorded import record
from tests.support.scored import answered, printed, write_night

TYPES = {
    "C4-M1": "EEG",
    "O2-M1": "EEG",
    "LOC": "EOG",
    "Chin": "EMG",
    "ECG": "ECG",
    "Left Leg": "EMG",
    "Flow": "RESP",
    "SpO2": "MISC",
    "Position": "MISC",
}
MARKERS = {30: "Lights off", 95: "R", 100: "tone", 120: "7", 450: "Lights on"}
EDITS = [
    Edit(kind="arousal", onset_s=200, duration_s=5, verdict="accepted", id="a"),
    Edit(kind="apnoea", onset_s=250, duration_s=12, verdict="accepted", text="central", id="b"),
    Edit(kind="note", onset_s=300, duration_s=0, verdict="accepted", text="Mrs Meier", id="c"),
]


@pytest.fixture(scope="module")
def psg(tmp_path_factory):
    folder = tmp_path_factory.mktemp("meier")
    path = write_night(folder / "meier.edf", ["W"] * 4 + ["N2"] * 6 + ["N3"] * 6, ecg=True)
    path.with_suffix(".stages.txt").unlink()
    eeg, ecg = edfio.read_edf(path).signals
    breaths = np.sin(np.arange(len(eeg.data)) / 60)
    made = {"ECG": (ecg.data, 130, "uV"), "Flow": (breaths, 100, "mV")}
    made |= {"O2-M1": (eeg.data[::-1].copy(), 100, "")}
    made |= {"SpO2": (np.arange(480) % 2 + 96.0, 1, "%"), "Position": (np.arange(480.0), 1, "")}
    signals = [
        edfio.EdfSignal(samples, rate_hz, label=label, physical_dimension=unit)
        for shift, label in enumerate(TYPES)
        for samples, rate_hz, unit in [made.get(label, (np.roll(eeg.data, 700 * shift), 100, "uV"))]
    ]
    notes = [edfio.EdfAnnotation(onset_s, None, text) for onset_s, text in MARKERS.items()]
    edfio.Edf(signals, annotations=notes, patient=edfio.Patient(name="Meier")).write(
        source := folder / "meier-psg.edf"
    )
    alert = {"name": "meier", "stage": "sleep", "message": "Call Meier"}
    night = record(source, folder / "night", bed="meier", alerts=[alert])
    Corrections(night).update({5: "REM", 6: "unknown"}, {edit.id: edit for edit in EDITS})
    return night


@pytest.fixture(scope="module")
def stages(psg):
    return answered("report", psg)["hypnograms"]["corrected"]["stages"]


@pytest.fixture(scope="module")
def bids(psg, night, tmp_path_factory):
    root = tmp_path_factory.mktemp("bids") / "set"
    printed("export", psg, "--bids", root, "--subject", "07")
    printed("export", night, "--bids", root, "--subject", "sub-07")
    printed("export", night, "--bids", root, "--subject", "B", "--session", "drug", "--bdf")
    return root


@pytest.fixture(scope="module")
def scorings(psg, tmp_path_factory):
    out = tmp_path_factory.mktemp("scorings")
    printed("export", psg, "--out", out, "--subject", "S-07")
    return out


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def contents(root):
    return {path.relative_to(root): path.read_bytes() for path in root.rglob("*") if path.is_file()}


def test_the_bids_validator_finds_no_error(bids):
    if not (validator := shutil.which("bids-validator-deno")):
        pytest.skip("pip install bids-validator-deno")
    done = subprocess.run([validator, "--json", bids], capture_output=True, check=False)
    found = json.loads(done.stdout)
    assert [each for each in found["issues"]["issues"] if each["severity"] == "error"] == []
    assert sorted(found["summary"]["subjects"]) == ["07", "B"]


@pytest.mark.filterwarnings("ignore:The unit for channel")
def test_mne_bids_reads_the_types_units_stages_and_events(psg, bids, stages):
    mne_bids = pytest.importorskip("mne_bids")
    path = mne_bids.BIDSPath("07", "01", "sleep", datatype="eeg", root=bids)
    assert {row["name"]: row["type"] for row in rows(next(bids.rglob("*01*channels.tsv")))} == TYPES
    raw = mne_bids.read_raw_bids(path, verbose="warning")
    assert dict(zip(raw.ch_names, map(str.upper, raw.get_channel_types()), strict=True)) == TYPES
    source = edfio.read_edf(psg.with_name("meier-psg.edf"))
    assert raw.get_data("O2-M1").std() * 1e6 == pytest.approx(
        source.get_signal("O2-M1").data.std(), rel=0.01
    )
    volts = raw.get_data("ECG")[0]
    np.testing.assert_allclose(volts * 1e6, source.get_signal("ECG").data, atol=1e-6)
    found = [(each["onset"], each["description"]) for each in raw.annotations]
    spelt = [{"REM": "R", "unknown": "?"}.get(stage, stage) for stage in stages]
    assert [each for each in found if each[1].startswith("Sleep stage")] == [
        (30 * epoch, f"Sleep stage {stage}") for epoch, stage in enumerate(spelt)
    ]
    events = {(100, "tone"), (95, "Marker: R"), (200, "Scored arousal"), (30, "Lights off")}
    assert events <= set(found)


def test_batch_reads_it_back_with_its_stages_as_the_scoring(psg, bids, stages, tmp_path):
    batch_here(bids, tmp_path, "reference")
    table = list(table_in(tmp_path).values())
    assert [row["subject"] for row in table] == ["sub-07", "sub-07", "sub-B"]
    assert {row["status"] for row in table} == {"done"}
    assert OWN_STAGES in table[0]["message"]
    assert (table[0]["leg_channels"], table[0]["emg"]) == ("Left Leg", "Chin")
    again = answered("report", tmp_path / table[0]["night"])
    assert again["hypnograms"]["reference"]["stages"] == stages
    assert (again["lights_off_s"], again["lights_on_s"]) == (30, 450)


def test_no_name_or_path_is_in_the_data_set(psg, night, bids):
    everything = b"".join(bytes(name) + content for name, content in contents(bids).items())
    for secret in (b"meier", bytes(night.parent), b"bed1", b"asleep", "tür".encode()):
        assert secret not in everything.lower()
    assert edfio.read_edf(next(bids.rglob("*01*.edf"))).patient.code == "07"


def test_adding_to_a_data_set_loses_nothing(psg, night, bids, tmp_path):
    root = shutil.copytree(bids, tmp_path / "set")
    people = root / "participants.tsv"
    people.write_text("participant_id\tage\nsub-07\t41\nsub-B\t30")
    (root / "README").write_text("Ours")
    before = contents(root)
    with pytest.raises(InputError, match="this night already"):
        printed("export", psg, "--bids", root, "--subject", "07")
    with pytest.raises(InputError, match="another night"):
        printed("export", night, "--bids", root, "--subject", "07", "--session", "01", "--force")
    with pytest.raises(InputError, match="letters and digits"):
        printed("export", night, "--bids", root, "--subject", "../x")
    printed("export", psg, "--bids", root, "--subject", "07", "--force")
    assert contents(root) == before
    printed("export", psg, "--bids", root, "--subject", "0")
    assert [(*row.values(),) for row in rows(people)] == [
        ("sub-07", "41"),
        ("sub-B", "30"),
        ("sub-0", "n/a"),
    ]
    del before[people.relative_to(root)]
    assert before.items() <= contents(root).items()


@pytest.mark.parametrize("name", ["hypnogram.annot", "hypnogram-nsrr.xml"])
def test_our_readers_read_the_scorings_back_and_know_whose_they_are(scorings, stages, name):
    found = read_hypnogram(scorings / name, recording_s=480)
    assert (list(found.stages), found.lights_off_s, found.lights_on_s) == (stages, 30, 450)
    assert (stages[5:7], found.warnings) == (["REM", "unknown"], (OWN_STAGES,))
    assert find_hypnogram(scorings / "night.edf").name == "night.stages.txt"


def test_the_xml_has_a_persons_events_and_the_edf_the_subjects_code(scorings):
    events = ElementTree.parse(scorings / "hypnogram-nsrr.xml").iter("ScoredEvent")
    added = [e for e in events if e.findtext("Notes") == "added"]
    assert [(e.findtext("EventConcept"), float(e.findtext("Start"))) for e in added] == [
        ("Central apnea|Central Apnea", 250),
        ("Arousal|Arousal ()", 200),
    ]
    assert edfio.read_edf(scorings / "night.edf").local_patient_identification == "S-07 X X X"


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["hypnogram.annot", "hypnogram-nsrr.xml"])
@pytest.mark.parametrize("is_exported", [True, False])
def test_luna_reads_the_stages_and_the_events(psg, scorings, stages, name, is_exported):
    """The exported EDF has the stages as annotations too, and the other has none."""
    project = pytest.importorskip("lunapi").proj(verbose=False)
    project.silence()
    night = project.inst(name)
    night.attach_edf(str(scorings / "night.edf" if is_exported else psg.with_name("meier.edf")))
    night.attach_annot(str(scorings / name))
    spelt = [{"REM": "R", "unknown": "?"}.get(stage, stage) for stage in stages]
    assert list(night.stages()["STAGE"]) == ["L", *spelt[1:-1], "L"]  # the lights are on
    classes = [each for each in night.annots()["Annotations"] if not each.startswith("edf")]
    found = night.fetch_annots(classes)
    spans = {(start, stop): kind.lower() for kind, start, stop in found.to_numpy()}
    assert "arousal" in spans[200, 205]
    assert "central" in spans[250, 262]
