"""What some tests need from the machine: missing, it skips them, but in CI it fails them."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def missing(reason):
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def data_folder():
    folder = Path(os.environ.get("SOMNOSTREAM_DATA") or ROOT.parent / "shared" / "data")
    if not folder.is_dir():
        missing("the real recordings are missing: set SOMNOSTREAM_DATA to their folder")
    return folder.resolve()


def program(name):
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin:/usr/local/sbin")
    if not path:
        missing(f"{name} is not installed")
    return path
