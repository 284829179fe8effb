"""ONNX models as stagers. The signal is simulated, so nothing here tells of accuracy."""

import hashlib
import json
import os
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import edfio
import numpy as np
import pytest
from scipy import signal, stats

from processors.errors import InputError
from processors.signals import STAGES, Role
from processors.staging.interface import StagingChannel, Window
from processors.staging.pretrained.network import OnnxNetwork
from processors.staging.pretrained.source import is_on_the_hub
from streamer import analyse, load_config
from tests.support.onnx_models import export, probabilities
from tests.support.plugins import site  # noqa: F401
from tests.support.program import finished
from tests.support.scored import answered, printed, write_night

SCORED = [stage for stage in ("W", "N1", "N2", "N3", "N2", "REM") for _ in range(3)]
FAR = 1e-3 * np.random.default_rng(0).normal(size=3000)


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    return write_night(tmp_path_factory.mktemp("nights") / "night.edf", SCORED, seed=3)


@pytest.fixture(scope="module")
def epochs(night):
    return edfio.read_edf(night).signals[0].data.reshape(-1, 3000)


def stager(model, **keys):
    with_default = keys.pop("with_default", False)
    return load_config(
        staging={"model": model, "onnx": keys, "with_default": with_default}
    ).stager()


def window(end_s, eeg, eog=None):
    channels = [StagingChannel("C4", Role.EEG, eeg)]
    return Window(
        end_s, (*channels, *([] if eog is None else [StagingChannel("E1", Role.EOG, eog)]))
    )


def shares(estimate):
    return [estimate.probabilities[stage] for stage in STAGES]


@pytest.mark.parametrize("logits", [False, True])
@pytest.mark.parametrize("axes", ["bcs", "bsc", "besc", "becs", "bces"])
def test_each_usual_layout_gives_the_networks_answer_for_the_last_epoch(
    axes, logits, epochs, tmp_path
):
    order = ("N3", "N2", "N1", "REM", "W")
    metadata = {"channels": "EOG, eeg", "context_epochs": "3", "stages": json.dumps(order)}
    shape = {"epochs": 3, "channels": 2, "order": order, "logits": logits}
    export(tmp_path / "m.onnx", axes, metadata=metadata, **shape)
    own = stager(str(tmp_path))
    found = [shares(own.stage(window(30 * n + 30, eeg, FAR))) for n, eeg in enumerate(epochs)]
    expected = probabilities(signal.resample(epochs, 3840, axis=1))
    assert np.array(found) == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize(
    ("scaling", "expected"),
    [
        ("V", lambda x: x * 1e-6),
        ("zscore", lambda x: stats.zscore(x, axis=None)),
        ("epoch_zscore", lambda x: stats.zscore(x, axis=1)),
        ("robust", lambda x: (x - np.median(x)) / stats.iqr(x)),
    ],
)
def test_the_model_is_given_the_trailing_signal_scaled(
    scaling, expected, epochs, tmp_path, monkeypatch
):
    given = []
    monkeypatch.setattr(OnnxNetwork, "_run", lambda _, x: given.append(x) or np.ones(5))
    keys = {"rate_hz": 100, "context_epochs": 2, "axes": "es", "clip": 3}
    own = stager(export(tmp_path / "m.onnx"), scaling=scaling, **keys)
    whole = epochs.ravel()
    for end_s in (30, 60, 90):
        own.stage(window(end_s, whole[100 * end_s - 3000 : 100 * end_s]))
        own.estimate(window(end_s + 10, whole[100 * end_s - 2000 : 100 * end_s + 1000]))
    for seen, first in zip(given[-2:], (3000, 4000), strict=True):
        assert seen == pytest.approx(expected(whole[first:][:6000].reshape(2, -1)).clip(-3, 3))


def test_with_the_default_it_is_their_product_or_else_the_default_alone(epochs, tmp_path):
    model, keys = export(tmp_path / "m.onnx", channels=2), {"channels": ["eog", "eeg"]}
    both, default = stager(model, with_default=True, **keys), load_config().stager()
    first, second = window(30, epochs[0], FAR), window(60, epochs[1])
    pair = [shares(stager(model, **keys).stage(first)), shares(default.stage(first))]
    product = stats.gmean(np.maximum(pair, 1e-4))
    assert shares(both.stage(first)) == pytest.approx(product / product.sum())
    assert shares(both.stage(second)) == shares(default.stage(second))
    assert stager(model, **keys).stage(second).stage == "unknown"


def test_the_default_stages_alone_where_the_model_answers_nan(epochs, tmp_path, monkeypatch):
    both, default = stager(export(tmp_path / "m.onnx"), with_default=True), load_config().stager()
    monkeypatch.setattr(OnnxNetwork, "_run", lambda *_: np.full((1, 5), np.nan))
    estimate = both.stage(window(30, epochs[0]))
    assert shares(estimate) == shares(default.stage(window(30, epochs[0])))
    assert "the model gives no answer" in estimate.reason


def test_a_class_for_artefacts_is_unknown(epochs, tmp_path, monkeypatch):
    monkeypatch.setattr(OnnxNetwork, "_run", lambda *_: np.array([0, 0, 0, 0, 0, 9.0]))
    own = stager(export(tmp_path / "m.onnx"), stages=[*STAGES, "ART"], axes="bcs")
    assert own.stage(window(30, epochs[0])).reason == "the model finds an artefact"


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"rate_hz": 100}, r"shape \[1, 1, 3840\] does not take 1 channels of 1 epochs of 3000"),
        ({"stages": ["W", "N2", "REM"]}, "stages must name"),
        ({"stages": [*STAGES, "unknown"]}, "no one axis has the 6 stages"),
        ({"channels": "eog"}, "takes the channels eog, and there are C3-M2"),
        ({"rate": 128}, "Did you mean 'rate_hz'"),
    ],
)
def test_an_unfit_model_is_refused_before_the_first_event(keys, words, night, tmp_path):
    staging = {"model": export(tmp_path / "m.onnx"), "onnx": keys}
    with pytest.raises(InputError, match=words):
        next(iter(analyse(night, load_config(staging=staging))))


def test_what_is_no_model_is_refused(tmp_path):
    with pytest.raises(InputError, match="There is no model"):
        stager(str(tmp_path / "m.onnx"))
    with pytest.raises(InputError, match=r"holds 0 \.onnx files"):
        stager(str(tmp_path))
    (tmp_path / "m.onnx").write_text("version https://git-lfs")
    with pytest.raises(InputError, match="is no ONNX model"):
        stager(str(tmp_path))
    with pytest.raises(InputError, match="its metadata scaling is wrong"):
        stager(export(tmp_path / "n.onnx", metadata={"scaling": "microvolt"}))


def test_only_a_name_that_is_no_path_goes_to_the_hub(tmp_path):
    (tmp_path / "models").mkdir()
    names = ["lab/net", "hf://models/net/a.onnx", "models/net", "modls/a.onnx", "modls/a.model"]
    assert [is_on_the_hub(name, tmp_path) for name in names] == [True, True, False, False, False]


def test_a_name_is_downloaded_from_a_hub(night, tmp_path):
    export(tmp_path / "m.onnx")
    content, commit = (tmp_path / "m.onnx").read_bytes(), "a" * 40
    digest = hashlib.sha1(content).hexdigest()

    class Hub(BaseHTTPRequestHandler):
        def do_GET(self):
            body = {"id": "lab/net", "sha": commit, "siblings": [{"rfilename": "m.onnx"}]}
            if "/tree/" in self.path:
                body = [{"type": "file", "path": "m.onnx", "size": len(content), "oid": digest}]
            body = content if "/resolve/" in self.path else json.dumps(body).encode()
            self.send_response(200 if "lab/net" in self.path else 404)
            for header in (
                ("ETag", digest),
                ("X-Repo-Commit", commit),
                ("Content-Length", len(body)),
            ):
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(body if self.command == "GET" else b"")

        do_HEAD = do_GET

    with ThreadingHTTPServer(("127.0.0.1", 0), Hub) as hub:
        threading.Thread(target=hub.serve_forever, args=[0.02]).start()
        env = os.environ | {"HF_ENDPOINT": f"http://127.0.0.1:{hub.server_port}"}
        env |= {"HF_HOME": str(tmp_path / "hub"), "HF_HUB_DISABLE_TELEMETRY": "1"}
        replay = "replay", night, "--speed", "max", "--mqtt", "off", "--jsonl", "--model"
        try:
            events = finished(*replay, "lab/net", env=env, cwd=tmp_path).events
            assert "lab/other is no file" in finished(*replay, "lab/other", env=env, status=2).err
        finally:
            hub.shutdown()
    stages = [event["stage"] for event in events if event["type"] == "stage"]
    assert np.mean(np.equal(stages, SCORED)) > 0.7


def test_evaluate_says_which_is_better(night, tmp_path):
    good = export(tmp_path / "good.onnx")
    ranked = {
        s["stager"]: s["kappa"] for s in answered("evaluate", night, "--model", good)["stagers"]
    }
    assert ranked["the default"] == answered("evaluate", night)["kappa"]
    assert ranked["the model alone"] > 0.6
    muddled = export(tmp_path / "muddled.onnx", order=STAGES[::-1])
    assert "The best is the default." in printed("evaluate", night, "--model", muddled)


PLUG_IN = """
from dataclasses import dataclass

class Lab:
    @dataclass
    class Settings:
        weights_file: str = ""
        depth: int = 1

    def __init__(self, staging, own):
        self.own = own
"""


def test_a_plug_in_has_a_section_of_the_config(site, tmp_path):  # noqa: F811
    site.install("lab_net", PLUG_IN, {"somnostream.stagers": {"lab": "lab_net:Lab"}})
    (path := tmp_path / "c.toml").write_text(
        '[staging]\nstager = "lab"\n[lab]\nweights_file = "w.pt"'
    )
    assert load_config(path).stager().own.weights_file == str(tmp_path / "w.pt")
    with pytest.raises(InputError, match=r"no key 'dept' under \[lab\]"):
        load_config(path, lab={"dept": 2}).stager()
    with pytest.raises(InputError, match=r"lab\.depth: Input should be a valid integer"):
        load_config(path, lab={"depth": "deep"}).stager()
