import shutil

import pytest

from tests.support.recorded import write_eventful_night


@pytest.fixture(scope="session")
def night(tmp_path_factory):
    return write_eventful_night(tmp_path_factory.mktemp("eventful") / "night")


@pytest.fixture
def copied(night, tmp_path):
    """The night, for a test that changes it."""
    return shutil.copytree(night, tmp_path / "copy")
