"""What a new user gets wrong on the way from a config to a night."""

from datetime import UTC, datetime
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from processors.errors import InputError
from processors.signals import ChannelInfo, StreamInfo
from streamer.cli import monitoring
from streamer.config.loading import load_config
from streamer.night.claim import Claim
from streamer.setup.checks.computer import check_disk
from streamer.setup.checks.signals import check_signals
from streamer.sources.lsl.probe import Received


@pytest.mark.parametrize(("flags", "eeg"), [((), None), (("--eeg", "C3-M2"), ("C3-M2",))])
def test_the_demo_takes_a_configs_rules_and_not_its_channels(
    command, monkeypatch, caplog, flags, eeg
):
    Path("a.toml").write_text(
        "preset='muse'\n[channels]\necg='Ch8'\n[cueing]\nchannel='AF8-TP9'\n"
        "[[alerts]]\nname='lamp'\nstage='REM'\n"
    )
    configs = []
    monkeypatch.setattr(
        monitoring, "_recorded_bed", lambda config, *_, **__: configs.append(config)
    )
    monkeypatch.setattr(monitoring, "_monitor", lambda *_, **__: None)
    with caplog.at_level("INFO", "streamer"):
        command("demo", "--config", "a.toml", *flags)
    (config,) = configs
    assert (config.channels.eeg, config.channels.ecg, config.cueing.channel) == (eeg, None, None)
    assert [rule.name for rule in config.own_rules()] == ["lamp"]
    assert "set aside" in caplog.text


def test_a_config_without_its_flag_is_pointed_out(command, monkeypatch, caplog):
    monkeypatch.setattr(monitoring, "_monitor", lambda *_: None)
    Path("somnostream.toml").touch()
    command("run", "--config", "somnostream.toml")
    assert "is not read" not in caplog.text
    command("run")
    assert "somnostream.toml is not read" in caplog.text
    refused = command("doctor", "somnostream.toml")
    assert refused.exit_code == 2
    assert "Put --config before" in refused.output


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[alerts]\nname='a'", r"the heading \[\[alerts\]\]"),
        ("[[cueing]]\nblind=true", r"the heading \[cueing\]"),
        ("[[channels]]\neeg='C4'", r"the heading \[channels\]"),
        ("[channels]\nrename='C4'", r"like \{ key = value \}"),
        ("[[alerts]]\nname='a'\ntime_of_day=6", r"as a list"),
        ("[mqtt]\n[mqtt]", "only once"),
        ("[[alerts]]\nname='a'\nname='b'\n", "only once"),
        ("record = False", "in small letters"),
        ("[mqtt]\npassword='x'", "a.toml with the options: mqtt: a login"),
    ],
)
def test_a_slip_in_toml_is_explained_in_tomls_words(tmp_path, text, message):
    (path := tmp_path / "a.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_config(path, mqtt="off")


def test_doctor_says_which_channels_it_had_no_time_to_judge():
    info = StreamInfo("amp", 256, (ChannelInfo("C4-M1", "uV"),))
    probe = SimpleNamespace(received=lambda: Received(info, info, np.zeros((700, 1)), 256, 0))
    _, channels = check_signals([probe], load_config(), complete=True)
    assert (channels.state, channels.text) == ("warning", "C4-M1: too little signal to judge.")
    assert "--look" in channels.fix


def test_doctor_warns_of_a_night_that_would_be_resumed(tmp_path):
    config = load_config(out=tmp_path / "night")
    claim = Claim(config.out, config.bed, live=True)
    claim.begin_run(config, [], "live", datetime.now(UTC))
    claim.release()
    warning, _ = check_disk([(config, [])])
    assert warning.state == "warning"
    assert "would add to it" in warning.text
