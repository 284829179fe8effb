import os
import uuid
from pathlib import Path

from hypothesis import HealthCheck, settings

# Set before anything loads liblsl or a BLAS; processes that tests start inherit them.
os.environ["LSLAPICFG"] = str(Path(__file__).parents[1] / "configs" / "lsl-loopback.cfg")
# A live bed asks the system to stay awake. In tests it finds nobody to ask.
os.environ["DBUS_SYSTEM_BUS_ADDRESS"] = f"unix:path={Path(__file__).parent / 'no-bus'}"
os.environ["MPLBACKEND"] = "Agg"  # the manual's plots open no window
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

import pytest  # noqa: E402

from tests.support.needs import data_folder, skipping_missing_data  # noqa: E402

pytest_plugins = ["tests.support.plugins"]

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=20,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_setup():
    with skipping_missing_data():
        return (yield)


pytest_runtest_call = pytest_runtest_setup


@pytest.fixture(scope="session", autouse=True)
def _no_state_of_the_users(tmp_path_factory):
    """For the fixtures that outlast a test."""
    os.environ["XDG_STATE_HOME"] = str(tmp_path_factory.mktemp("state"))


@pytest.fixture(autouse=True)
def state_folder(tmp_path_factory, monkeypatch):
    """Each test has its own record of the devices that are to be switched off."""
    folder = tmp_path_factory.getbasetemp() / f"state-{uuid.uuid4().hex}"
    monkeypatch.setenv("XDG_STATE_HOME", str(folder))
    return folder


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings."""
    return data_folder()
