"""A small network that is trained here on simulated signal, and exported to ONNX in any layout."""

from functools import cache

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper
from scipy import signal
from sklearn.neural_network import MLPClassifier

from processors.signals import STAGES, Chunk
from replay.simulator import SimulatedSleeper

RATE_HZ, SAMPLES = 128, 3840
_BANDS = [(0.5, 2), (2, 4), (4, 8), (8, 11), (11, 16), (16, 30)]
_TAPS = np.array([signal.firwin(129, band, pass_zero=False, fs=RATE_HZ) for band in _BANDS])


def band_powers(epochs):
    return np.log([[np.mean(np.convolve(e, t, "valid") ** 2) for t in _TAPS] for e in epochs])


@cache
def trained():
    stages = [stage for stage in STAGES for _ in range(16)]
    sleeper = SimulatedSleeper(7, 30 * len(stages), RATE_HZ, 130, stages=stages)
    chunks = (c for c in sleeper.read(chunk_s=300) if isinstance(c, Chunk))
    eeg = np.concatenate([c.samples[:, 0] for c in chunks if c.stream == sleeper.streams[0].name])
    network = MLPClassifier((8,), "tanh", solver="lbfgs", alpha=0.1, tol=0.01, random_state=0)
    return network.fit(band_powers(eeg.reshape(-1, SAMPLES)), [*map(STAGES.index, stages)])


def probabilities(epochs_uv):
    """By scikit-learn, for epochs at 128 Hz."""
    return trained().predict_proba(band_powers(epochs_uv))


def export(path, axes="bcs", *, epochs=1, channels=1, order=STAGES, logits=False, metadata=()):
    """It stages each epoch by the last channel. With `logits`, the stages are its middle axis."""
    sizes = {"b": 1, "c": channels, "e": epochs, "s": SAMPLES * (1 if "e" in axes else epochs)}
    (first, second), (first_bias, second_bias) = trained().coefs_, trained().intercepts_
    places = [STAGES.index(stage) for stage in order]
    weights = {"taps": _TAPS[:, np.newaxis], "w1": first, "b1": first_bias}
    weights |= {"w2": second[:, places], "b2": second_bias[places]}
    shapes = {"split": [channels, epochs, 1, SAMPLES], "last": channels - 1, "out": [1, epochs, 5]}
    steps = [
        ("Transpose", [], {"perm": [axes.index(axis) for axis in "bces" if axis in axes]}),
        ("Reshape", ["split"], {}),
        ("Gather", ["last"], {}),
        ("Conv", ["taps"], {}),
        ("Pow", ["two"], {}),
        ("ReduceMean", [], {"axes": [2], "keepdims": 0}),
        ("Log", [], {}),
        ("Gemm", ["w1", "b1"], {}),
        ("Tanh", [], {}),
        ("Gemm", ["w2", "b2"], {}),
        ("Reshape", ["out"], {}),
        ("Transpose", [], {"perm": [0, 2, 1]}) if logits else ("Softmax", [], {}),
    ]
    constants = {name: np.float32(value) for name, value in (weights | {"two": 2}).items()}
    constants |= {name: np.int64(value) for name, value in shapes.items()}
    graph = helper.make_graph(
        [
            helper.make_node(kind, [f"x{n}", *more], [f"x{n + 1}"], **options)
            for n, (kind, more, options) in enumerate(steps)
        ],
        "small",
        [helper.make_tensor_value_info("x0", TensorProto.FLOAT, [sizes[axis] for axis in axes])],
        [helper.make_tensor_value_info(f"x{len(steps)}", TensorProto.FLOAT, [None] * 3)],
        [numpy_helper.from_array(np.asarray(value), name) for name, value in constants.items()],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=9)
    helper.set_model_props(model, {"rate_hz": "128", "scaling": "uV"} | dict(metadata))
    onnx.save(model, path)
    return str(path)
