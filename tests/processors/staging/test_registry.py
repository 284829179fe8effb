import sys

import pytest

from processors.errors import InputError
from processors.staging.registry import create_stager
from processors.staging.settings import StagingSettings
from tests.support.staging import noise_epochs, window

PLUG_IN = """
from processors.staging.interface import StageEstimate

class Stager:
    def __init__(self, settings):
        self.settings = settings

    def stage(self, window):
        return StageEstimate.unknown(f"{self.settings.stager} at {window.end_s}")
"""


def test_the_built_in_stagers_differ():
    epoch = window(0, C4=noise_epochs(1)[0])
    stagers = [create_stager(StagingSettings(name)) for name in ("default", "network", "yasa")]
    assert len({stager.stage(epoch).confidence for stager in stagers}) == 3


def test_an_installed_package_adds_a_stager(tmp_path, monkeypatch):
    (tmp_path / "lab_stager.py").write_text(PLUG_IN)
    installed = tmp_path / "lab_stager-1.0.dist-info"
    installed.mkdir()
    (installed / "METADATA").write_text("Name: lab-stager\nVersion: 1.0\n")
    (installed / "entry_points.txt").write_text("[somnostream.stagers]\nlab = lab_stager:Stager\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert create_stager(StagingSettings("lab")).stage(window(1)).reason == "lab at 60.0"


def test_an_unknown_name_lists_the_choices():
    with pytest.raises(InputError, match=r"'yassa'.*default, gssc, network, yasa"):
        create_stager(StagingSettings("yassa"))


def test_gssc_says_what_it_needs_and_its_licence(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(InputError, match=r"AGPL.*pip install gssc"):
        create_stager(StagingSettings("gssc"))


def test_a_model_takes_the_stagers_place(tmp_path):
    with pytest.raises(InputError, match=r"absent\.npz"):
        create_stager(StagingSettings(model=str(tmp_path / "absent.npz")))


@pytest.mark.parametrize(
    "keys", [{"max_channels": 0}, {"max_channels": 9}, {"rem_score_weight": 2}]
)
def test_settings_out_of_range_are_refused(keys):
    with pytest.raises(ValueError, match=f"{next(iter(keys))} must be from"):
        StagingSettings(**keys)
