"""What other platforms need, as far as it can be tried on this one."""

import builtins
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import PurePosixPath, PureWindowsPath

import numpy as np
import pytest

from processors.errors import InputError
from processors.staging.own.fitting import Recipe, fit_estimator
from streamer.night.folder import read_only_uri
from streamer.runtime.awake import kept_awake
from tests.support.needs import ROOT
from tests.support.program import wait_until

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


@on_linux
def test_sqlite_takes_the_address_of_a_night_on_a_share(tmp_path):
    assert read_only_uri(PureWindowsPath("C:/a b/n")) == "file:///C:/a%20b/n?mode=ro"
    assert read_only_uri(PurePosixPath("/a?/n")) == "file:///a%3F/n?mode=ro"
    (tmp_path / "night.sqlite").touch()
    share = PureWindowsPath(f"/{tmp_path}/night.sqlite")  # here, //a/b is /a/b
    assert share.drive
    with closing(sqlite3.connect(read_only_uri(share), uri=True)) as database:
        assert database.execute("SELECT count(*) FROM sqlite_master").fetchone() == (0,)


def test_lightgbm_without_openmp_is_explained(monkeypatch):
    real = builtins.__import__

    def failing(name, *more):
        if name == "lightgbm":
            raise OSError("Library not loaded: @rpath/libomp.dylib")
        return real(name, *more)

    monkeypatch.setattr(builtins, "__import__", failing)
    with pytest.raises(InputError, match="brew install libomp"):
        fit_estimator(np.eye(4), np.arange(4) % 2, Recipe(classifier="trees"))


@on_linux
def test_sleep_is_held_off_for_as_long_as_the_night_lasts(tmp_path, monkeypatch):
    (inhibit := tmp_path / "systemd-inhibit").write_text(
        f'#!/bin/sh\necho "$1" > {tmp_path}/held; shift 3; "$@"; rm {tmp_path}/held\n'
    )
    inhibit.chmod(0o700)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    held = tmp_path / "held"
    with kept_awake():
        assert wait_until(lambda: held.exists() and held.read_text()) == "--what=sleep\n"
    wait_until(lambda: not held.exists())


@on_linux
def test_a_computer_that_cannot_be_kept_awake_is_told(monkeypatch, caplog):
    monkeypatch.setenv("PATH", "")
    with caplog.at_level("INFO"), kept_awake():
        assert "Turn its sleep mode off" in caplog.text


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd")
@pytest.mark.parametrize("name", ["somnostream@.service", "somnostream-nightly.service"])
def test_systemd_accepts_the_unit(tmp_path, name):
    text = (ROOT / "configs" / "systemd" / name).read_text()
    unit = tmp_path / name.replace("@", "@night")
    unit.write_text(text.replace("%h/.local/bin/somnostream", sys.executable))
    checked = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert (checked.returncode, unit.name in checked.stderr) == (0, False)
