"""An ONNX network, with the recipe that turns signal into its input and its output into stages."""

import json
from contextlib import suppress
from dataclasses import asdict, fields
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError
from scipy import signal, special

from processors.errors import InputError
from processors.signals import EPOCH_S, STAGES, STAGING_RATE_HZ, UNKNOWN, Samples
from processors.staging.pretrained.source import NEEDS_THE_EXTRA
from processors.staging.settings import OnnxSettings
from processors.text import printable

EPOCH_SAMPLES = round(EPOCH_S * STAGING_RATE_HZ)
CLASSES = (*STAGES, UNKNOWN)
_LAYOUTS = ("bs", "cs", "bcs", "bsc", "bes", "besc", "becs", "bces")
"""The usual orders of batch, channels, epochs and samples. Without `e`, the epochs are joined."""
_PER_UV = {"uV": 1.0, "mV": 1e-3, "V": 1e-6}
_TYPES = {"tensor(double)": np.float64, "tensor(float16)": np.float16}


@cache
def _session(path: Path, _modified_ns: int) -> Any:
    try:
        import onnxruntime
    except ImportError:
        raise InputError(NEEDS_THE_EXTRA) from None
    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1  # more would spin, and take a core from the next bed
    options.log_severity_level = 4  # what matters is raised
    try:
        return onnxruntime.InferenceSession(path, options, ["CPUExecutionProvider"])
    except Exception as error:  # its errors have no common class
        raise InputError(f"{path} is no ONNX model: {printable(str(error), 300)}") from None


class OnnxNetwork:
    """A network that has been tried on noise. Raises InputError if it does not fit its recipe."""

    def __init__(self, path: Path, stated: OnnxSettings) -> None:
        self._path, self._session = path, _session(path, path.stat().st_mtime_ns)
        if len(inputs := self._session.get_inputs()) != 1:
            raise self._unfit(f"it takes {len(inputs)} inputs, and must take only the signal")
        self._input = inputs[0]
        self.recipe = recipe = self._recipe(stated)
        assert recipe.rate_hz
        self._rate_hz = recipe.rate_hz
        self.channels = recipe.channels or ("eeg",)
        self.epochs = recipe.context_epochs or 1
        self._stages = recipe.stages or STAGES
        self._band = recipe.band_hz and signal.butter(
            4, recipe.band_hz, "bandpass", fs=STAGING_RATE_HZ, output="sos"
        )
        noise = np.random.default_rng(0).normal(0, 20, (len(self.channels), EPOCH_SAMPLES))
        self._layout = self._fitting_layout(self._prepared(noise))
        self.probabilities(noise)

    def probabilities(self, samples: Samples) -> Samples:
        """Of each of `CLASSES` for the last 30 s, from µV at 100 Hz as (channels, samples)."""
        scores = np.squeeze(self._run(_arranged(self._prepared(samples), self._layout)))
        shape, count = scores.shape, len(self._stages)
        axes = [axis for axis, size in enumerate(shape) if size == count]
        if len(axes) > 1:
            axes = [axis for axis in axes if _are_probabilities(scores, axis)]
        steps = scores.size // count
        if len(axes) != 1 or len(shape) > 2 or (steps > 1 and steps % self.epochs):
            raise self._unfit(f"in its output of shape {shape}, no one axis has the {count} stages")
        if not np.isfinite(scores).all():
            raise self._unfit("it answers with NaN")
        if not _are_probabilities(scores, axes[0]):
            scores = special.softmax(scores, axes[0])
        by_step = np.moveaxis(scores, axes[0], -1).reshape(steps, count)
        last = by_step[-max(steps // self.epochs, 1) :].mean(axis=0)
        places = [CLASSES.index(stage) for stage in self._stages]
        return np.bincount(places, last, len(CLASSES)).astype(np.float64)

    def _recipe(self, stated: OnnxSettings) -> OnnxSettings:
        """The config's keys, over those of the model's metadata."""
        metadata = self._session.get_modelmeta().custom_metadata_map
        keys = {f.name: _value(metadata[f.name]) for f in fields(stated) if f.name in metadata}
        keys |= {key: value for key, value in asdict(stated).items() if value is not None}
        if missing := [key for key in ("rate_hz", "scaling") if key not in keys]:
            raise self._unfit(f"its metadata lacks {' and '.join(missing)}")
        try:
            return TypeAdapter(OnnxSettings).validate_python(keys)
        except ValidationError as invalid:
            error = invalid.errors()[0]
            where = "".join(f" {key}" for key in error["loc"][:1])
            raise self._unfit(f"its metadata{where} is wrong: {error['msg']}") from None

    def _prepared(self, samples: Samples) -> Samples:
        """Filtered, resampled and scaled, as (channels, epochs, samples)."""
        if self.recipe.band_hz:
            samples = signal.sosfiltfilt(self._band, samples, padtype="even", padlen=500)
        # Early in a night there is less than the context, so that is repeated.
        missing = self.epochs * EPOCH_SAMPLES - samples.shape[1]
        samples = np.pad(samples, [(0, 0), (missing, 0)], "wrap")
        samples = signal.resample_poly(samples, self._rate_hz, STAGING_RATE_HZ, 1, padtype="line")
        epochs = samples.reshape(len(samples), self.epochs, -1)
        scaling, limit = self.recipe.scaling or "", self.recipe.clip or np.inf
        if scaling in _PER_UV:
            centre, spread = 0.0, 1 / _PER_UV[scaling]
        elif scaling == "robust":
            low, centre, high = np.percentile(epochs, [25, 50, 75], (1, 2), keepdims=True)
            spread = high - low
        else:
            over = (1, 2) if scaling == "zscore" else 2
            centre, spread = epochs.mean(over, keepdims=True), epochs.std(over, keepdims=True)
        return np.asarray(np.clip((epochs - centre) / np.maximum(spread, 1e-12), -limit, limit))

    def _fitting_layout(self, epochs: Samples) -> str:
        """The one order of axes that it runs with. Two that hold the same numbers are alike."""
        fitting = {}
        for layout in [self.recipe.axes] if self.recipe.axes else _LAYOUTS:
            with suppress(Exception):  # however it objects, this is not its layout
                arranged = _arranged(epochs, layout)
                self._run(arranged)
                fitting[arranged.shape, arranged.tobytes()] = layout
        layouts = {content: layout for (_, content), layout in reversed(fitting.items())}
        if len(layouts) > 1:
            raise self._unfit(f"its axes may be {' or '.join(layouts.values())}")
        if not layouts:
            given = "{} channels of {} epochs of {} samples".format(*epochs.shape)
            raise self._unfit(f"its input of shape {self._input.shape} does not take {given}")
        return next(iter(layouts.values()))

    def _run(self, arranged: Samples) -> Samples:
        given = np.ascontiguousarray(arranged, _TYPES.get(self._input.type, np.float32))
        return np.asarray(self._session.run(None, {self._input.name: given})[0], np.float64)

    def _unfit(self, why: str) -> InputError:
        fix = "State what it needs under [staging.onnx]"
        return InputError(f"The model {self._path} does not fit: {printable(why, 400)}. {fix}.")


def _arranged(epochs: Samples, layout: str) -> Samples:
    """(channels, epochs, samples) in a layout. Raises ValueError if that lacks a needed axis."""
    joined = epochs if "e" in layout else epochs.reshape(len(epochs), 1, -1)
    absent = [axis for axis in "bces" if axis not in layout]
    ordered = joined[np.newaxis].transpose(["bces".index(axis) for axis in (*absent, *layout)])
    return ordered.squeeze(tuple(range(len(absent))))


def _are_probabilities(scores: Samples, axis: int) -> bool:
    return bool(scores.min() >= 0 and np.allclose(scores.sum(axis), 1, atol=0.01))


def _value(text: str) -> object:
    """Metadata is text: JSON, or a word, or words with commas between."""
    try:
        return json.loads(text)
    except ValueError:
        return [each.strip() for each in text.split(",")] if "," in text else text
