"""Trains the network that recognises filters: python -m tools.training.stager.amplifier

Stretches of the raw training EEG get a random spectral tilt, filters and noise. The network learns
the gains that undo the filters, as far as signal still stands above the noise. It takes a minute.
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from scipy import fft
from torch import nn

from processors.dsp.spectrum import power
from processors.dsp.weights import write_weights
from processors.signals import EPOCH_S, Samples
from processors.staging.fused.amplifier import (
    CENTRES,
    MEMORY_EPOCHS,
    MOST_LOG_GAIN,
    TAPER,
    WEIGHTS_FILE,
    band_shapes,
)
from tools.corpora.eeg_nights import staging_epochs
from tools.training.stager.validation import RawNight, raw_nights

_HZ = np.maximum(np.arange(len(TAPER) // 2 + 1), 0.5) / EPOCH_S
_CENTRES_HZ = CENTRES / EPOCH_S
# How far another sleeper's or montage's log power may lie from these sleepers', by frequency.
_KNOTS_HZ = (0.07, 0.25, 0.7, 2, 5, 10, 15, 25, 50)
_SPREADS = np.array([1.0, 0.6, 0.35, 0.25, 0.25, 0.4, 0.4, 0.55, 0.9])
_MOST_EPOCHS = 12  # of a stretch, which stand for all of it
_LOWEST_HZ = 0.25  # below this, Sleep-EDF has little either
_EXAMPLES, _STEPS, _BATCH, _UNITS = 100_000, 12_000, 256, 64


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--leave-out", type=int, nargs="*", default=[], help="folds, to validate")
    parser.add_argument("--out", type=Path, default=WEIGHTS_FILE)
    options = parser.parse_args()
    random = np.random.default_rng(options.seed)
    nights = [_periodograms(n) for n in raw_nights() if n.fold not in options.leave_out]
    chances = np.array([min(len(night), 60) for night in nights])
    drawn = random.choice(len(nights), _EXAMPLES, p=chances / chances.sum())
    shapes, gains = zip(*(_example(nights[index], random) for index in drawn), strict=True)
    write_weights(options.out, _fit(np.array(shapes), np.array(gains), options.seed))


def _periodograms(night: RawNight) -> Samples:
    epochs = staging_epochs(night.samples, night.rate_hz)
    return power(fft.rfft(epochs[epochs.std(axis=1) > 1] * TAPER))


def _example(night: Samples, random: np.random.Generator) -> tuple[Samples, Samples]:
    """The network's inputs after some epochs, and the log gains that it should answer with."""
    count = int(np.exp(random.uniform(0, np.log(MEMORY_EPOCHS))))
    stretch = random.integers(len(night)) + random.permutation(count)[:_MOST_EPOCHS]
    tilt = np.interp(np.log(_HZ), np.log(_KNOTS_HZ), random.normal(0, _SPREADS))
    clean = night[stretch % len(night)] * np.exp(tilt)
    theta = np.median(clean[:, 4 * EPOCH_S : 8 * EPOCH_S].mean(axis=1))
    # Noise comes from the electrodes, before the filters, and from the converter, after them.
    before, after = theta * np.exp(random.uniform([-12, -11], [-1.5, -1.2]))
    response = _response(random)
    chance = random.exponential(size=clean.shape)
    observed = clean * response + (before * response + after) * chance
    passed = np.interp(_CENTRES_HZ, _HZ, response)
    quiet = theta * np.where(
        _CENTRES_HZ < 6, 6 / np.maximum(_CENTRES_HZ, 1), (6 / _CENTRES_HZ) ** 3
    )
    wanted = 1 / (1 + (_LOWEST_HZ / _CENTRES_HZ) ** 4)
    gains = wanted / (passed + after / quiet + np.exp(-2 * MOST_LOG_GAIN))
    inputs = np.append(band_shapes(observed).mean(axis=0), count**-0.5)
    return inputs, np.log(np.maximum(gains, 1)) / 2


def _response(random: np.random.Generator) -> Samples:
    """The power that random Butterworth filters pass. High orders stand for FIR filters."""
    response = np.ones(len(_HZ))
    if random.random() < 0.6:
        order = random.choice([1, 1, 1, 2, 2, 2, 3, 4, 4, 8])
        response /= 1 + (random.uniform(0.2, 1.3 if order > 1 else 1.7) / _HZ) ** (2 * order)
    if random.random() < 0.4:
        order = random.choice([2, 2, 3, 4, 4, 6, 8, 16])
        warp = np.pi / random.choice([100.1, 128, 200, 1000])  # a digital filter's, by its rate
        response /= 1 + (np.tan(warp * _HZ) / np.tan(warp * random.uniform(22, 40))) ** (2 * order)
    return response


def _fit(shapes: Samples, gains: Samples, seed: int) -> dict[str, Samples]:
    """By the absolute error, whose best answer is no gain at all where a filter is unlikely."""
    torch.manual_seed(seed)
    torch.set_num_threads(1)
    centre = shapes.mean(axis=0)
    spreads, axes = np.linalg.eigh(np.cov(shapes.T))
    whitening = axes / np.sqrt(spreads + 0.1)
    inputs, targets = torch.Tensor((shapes - centre) @ whitening), torch.Tensor(gains)
    sizes = len(centre), _UNITS, _UNITS, len(CENTRES)
    first, second, last = map(nn.Linear, sizes[:-1], sizes[1:])
    model = nn.Sequential(first, nn.ReLU(), second, nn.ReLU(), last, nn.LeakyReLU(0.05))
    optimiser = torch.optim.AdamW(model.parameters(), weight_decay=0.1, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 5e-3, _STEPS)
    for rows in torch.randint(len(inputs), (_STEPS, _BATCH)):
        optimiser.zero_grad()
        nn.functional.l1_loss(model(inputs[rows]), targets[rows]).backward()
        optimiser.step()
        schedule.step()
    layers = {
        name: torch.vstack([layer.weight.T, layer.bias]).detach().double().numpy()
        for name, layer in {"first": first, "second": second, "last": last}.items()
    }
    layers["first"][:-1] = whitening @ layers["first"][:-1]
    layers["first"][-1] -= centre @ layers["first"][:-1]
    return layers


if __name__ == "__main__":
    main()
