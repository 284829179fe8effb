"""Sleep-EDF nights as other electrodes, amplifiers and starting times would have shown them."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from processors.signals import Samples
from processors.staging.alert_scores import PERIOD_EPOCHS, runs
from processors.staging.network.inputs import BASELINE_SHAPE, ENTROPIES, POWERS, network_inputs
from tools.corpora.eeg_nights import N3, REM, Night, Stages, W
from tools.training.stager.spectra import (
    FREQUENCIES_HZ,
    WIDTHS_HZ,
    Spectra,
    fit_spectra,
    redescribe,
)

AS_RECORDED = 0.3
GRAFTED = 0.25
"""The shares of nights that keep their signal, and that get another laboratory's wake."""

CHANGES = ("noise", "gain", "low-pass", "high-pass")
"""What may set in during a night."""

BLENDED = 0.5
"""The share of nights whose stages are moved part of the way to another sleeper's."""

POOR = 0.25
_FAULTS = {"noise": 0.7, "low-pass": 0.4, "high-pass": 0.25}
"""The share of nights that a poor amplifier records throughout, and the chances of its faults."""

_STARTS = (0.4, 0.25, 0.35)  # as recorded, just before sleep, in mid-night
_RESTARTS, _RESTART_EPOCHS = 2, 64
_KEPT_NIGHTS, _FRESH = 500, 0.4  # to draw a night takes long, so each is met a few times
_THINNED = 0.4
_JITTER = 0.03
_CHANGING = 0.4  # the share of nights whose signal changes on the way
_EARLY_REM_EXPECTED = 0.1  # the share of nights that say so
_EARLY_REM_CHANCES = {True: 0.6, False: 0.1}  # by whether it is expected: never out of the question
_ONSETS = 3  # for each night, since it has only one of its own
_LONGEST_ASKED = 30  # epochs after a change: by then the baselines are partly of the new signal
_DEEP_SLEEPER_BONUS = 8.0

_KNOTS_HZ = (0.3, 1.5, 3, 6, 10, 14, 20, 40)
_BETWEEN_KNOTS = np.array(
    [np.interp(np.log(FREQUENCIES_HZ), np.log(_KNOTS_HZ), knot) for knot in np.eye(len(_KNOTS_HZ))]
)
# Log power at the knots, central minus Fpz-Cz: fewer eye movements and more alpha. Rounded from
# the central sleepers (W, N3) and from the excerpts' Pz-Oz (N1, N2, REM).
_TOWARDS_CENTRAL = np.array(
    [
        [-0.9, -1.3, -1.2, -0.4, 0.3, 0.0, -0.3, -0.8],
        [-0.7, -0.7, -0.5, -0.1, 0.2, 0.1, 0.0, -0.4],
        [-0.4, -0.4, -0.3, 0.0, 0.2, 0.1, 0.0, -0.4],
        [-0.4, -0.4, -0.4, -0.1, 0.2, 0.1, 0.0, -0.4],
        [-0.8, -0.7, -0.5, -0.2, 0.3, 0.1, 0.0, -0.4],
    ]
)
_STEADY_ENTROPIES = np.log([100, 100, 194, 381, 755, 1503]) - 0.73  # those of Gaussian noise
_LEAST_N3_EPOCHS = 15


@dataclass(frozen=True)
class Lesson:
    """A recording as the network meets it, and what it should answer."""

    inputs: Spectra
    stages: Stages
    changed: Stages
    """1 while the baselines are of a signal that has since changed, else 0; -1 is not asked."""

    @classmethod
    def of(cls, night: Night, *, early_rem: bool = False) -> "Lesson":
        inputs = network_inputs(night.descriptions, np.zeros(BASELINE_SHAPE), early_rem)
        return cls(inputs, night.stages, np.zeros_like(night.stages))


def _looks(night: Night, opinions: Samples) -> Samples:
    """Each stage's mean description in a night. A stage that it lacks has the night's mean."""
    weights = opinions + 1 / len(opinions)
    return np.asarray(weights.T @ night.descriptions / weights.sum(axis=0)[:, np.newaxis])


class Augmenter:
    def __init__(self, nights: list[Night], central: list[Night], seed: int) -> None:
        self.nights = nights
        self._central = central
        self._random = np.random.default_rng(seed)
        self._drawn: deque[Night] = deque(maxlen=_KEPT_NIGHTS)
        # Many of the table's sleepers are old and have hardly any N3; most users have more.
        chances = np.array([1 + _DEEP_SLEEPER_BONUS * np.mean(n.stages == N3) for n in nights])
        self._chances = chances / chances.sum()
        self._spectra = [fit_spectra(night.descriptions) for night in nights]
        # A montage changes each stage in its own way. The change follows a plain classifier's
        # opinion, because one that followed the labels would give their boundaries away.
        inputs = [Lesson.of(night).inputs for night in nights]
        stages = np.concatenate([night.stages for night in nights])
        judge = LinearDiscriminantAnalysis(solver="lsqr", shrinkage=0.01)
        judge.fit(np.concatenate(inputs)[stages >= 0], stages[stages >= 0])
        self._opinions = [judge.predict_proba(night) for night in inputs]
        self._looks = np.array(list(map(_looks, nights, self._opinions)))

    def lessons(self) -> Iterator[Lesson]:
        """Random nights, each followed by short pieces of it: first epochs are otherwise rare."""
        random, drawn = self._random, self._drawn
        drawn.extend(self.draw() for _ in range(_KEPT_NIGHTS - len(drawn)))
        while True:
            expected = bool(random.random() < _EARLY_REM_EXPECTED)
            if random.random() < _FRESH:
                drawn.append(self.draw())
            night = drawn[random.integers(len(drawn))]
            for told in (random.random(_ONSETS) < 0.3).tolist():
                earlier = drawn[random.integers(len(drawn))]
                yield Lesson.of(self.sleep_onset(earlier, expected=told), early_rem=told)
            if random.random() < _CHANGING:
                yield self._changing(night, early_rem=expected)
            else:
                yield Lesson.of(night, early_rem=expected)
            for start in random.integers(len(night.stages), size=_RESTARTS):
                yield Lesson.of(
                    night.part(slice(start, start + _RESTART_EPOCHS)), early_rem=expected
                )

    def draw(self) -> Night:
        """A random night for training."""
        random = self._random
        kind = random.random()
        index = random.choice(len(self.nights), p=None if kind < AS_RECORDED else self._chances)
        night = self.nights[index] if kind < AS_RECORDED else self.elsewhere(index)
        if random.random() < BLENDED:
            towards = self._looks[random.integers(len(self.nights))] - self._looks[index]
            moved = self._opinions[index] @ towards * random.random()
            night = Night(night.subject, night.descriptions + moved, night.stages)
        if kind > 1 - GRAFTED and self._central and (night.stages == N3).sum() >= _LEAST_N3_EPOCHS:
            night = self._graft(night, self._central[random.integers(len(self._central))])
        epochs = self._epochs(night.stages)
        descriptions = night.descriptions[epochs]
        if random.random() < POOR:
            for fault in random.permutation(list(_FAULTS)).tolist():
                if random.random() < _FAULTS[fault]:
                    descriptions = self.changed(descriptions, fault)
        descriptions += random.normal(0, _JITTER, descriptions.shape)
        return Night(night.subject, descriptions, night.stages[epochs])

    def sleep_onset(self, night: Night, *, expected: bool = False) -> Night:
        """Some of a night's wake, and its first sleep. That may be one of its REM periods."""
        random, onset = self._random, int(np.argmax(night.stages > W))
        awake = np.flatnonzero(night.stages == W)
        before = (awake[awake < onset] if onset > 10 else awake)[-random.integers(6, 45) :]
        after, periods = (
            np.arange(onset, len(night.stages)),
            runs(night.stages == REM, PERIOD_EPOCHS),
        )
        if periods and random.random() < _EARLY_REM_CHANCES[expected]:
            dozing = random.choice([0, 0, 0, 2, 6])
            after = np.r_[
                after[:dozing], slice(periods[random.integers(len(periods))][0], len(night.stages))
            ]
        return night.part(np.concatenate([before, after])[:_RESTART_EPOCHS])

    def _changing(self, night: Night, *, early_rem: bool) -> Lesson:
        """The signal changes, or changes back, and the baselines then start anew, as live."""
        random, count = self._random, len(night.stages)
        descriptions, changed = night.descriptions.copy(), np.zeros(count, np.int64)
        onsets = np.sort(random.integers(count, size=random.integers(1, 4))).tolist()
        restarts, kinds = [0], random.permutation(CHANGES).tolist()
        for onset, until, kind in zip(onsets, [*onsets[1:], count], kinds, strict=False):
            part = slice(0, onset) if random.random() < 0.2 else slice(onset, None)
            descriptions[part] = self.changed(descriptions[part], kind)
            noticed = onset + random.integers(2, 12) if random.random() < 0.8 else until
            changed[onset:noticed] = -1
            if onset > restarts[-1] + 10:  # young baselines tell no change
                changed[onset + 1 : min(noticed, onset + _LONGEST_ASKED)] = 1
            restarts += [noticed] if noticed < until else []
        inputs = [
            network_inputs(piece, np.zeros(BASELINE_SHAPE), early_rem)
            for piece in np.split(descriptions, restarts[1:])
        ]
        return Lesson(np.concatenate(inputs), night.stages, changed)

    def changed(self, descriptions: Samples, kind: str) -> Samples:
        """After one of `CHANGES`, of a random size."""
        random = self._random
        if not len(descriptions) or kind == "gain":
            changed = descriptions.copy()
            changed[:, POWERS] += random.choice([-2, 2]) * random.uniform(0.35, 1.6)
            return changed
        before = fit_spectra(descriptions)
        if kind == "noise":
            return self._noisier(descriptions, before)
        if kind == "low-pass":
            order = random.choice([2, 4, 8])
            response = 1e-4 + 1 / (1 + (FREQUENCIES_HZ / random.uniform(18, 35)) ** (2 * order))
        else:
            order = random.choice([1, 2, 4])
            response = 1e-4 + 1 / (1 + (random.uniform(0.5, 1.5) / FREQUENCIES_HZ) ** (2 * order))
        return redescribe(descriptions, before, (before * response).astype(np.float32))

    def _noisier(self, descriptions: Samples, before: Spectra) -> Samples:
        """Steady noise, white or a little pink. Half of the time most of it is taken out again."""
        random = self._random
        density = before / WIDTHS_HZ
        beta = np.median(density[:, (FREQUENCIES_HZ > 15) & (FREQUENCIES_HZ < 30)].mean(axis=1))
        colour = (FREQUENCIES_HZ / 20) ** -random.choice([0, 0, 0.5])
        noise = (beta * np.exp(random.uniform(-0.7, 2.3)) * colour * WIDTHS_HZ).astype(np.float32)
        noisy = redescribe(descriptions, before, before + noise)
        wavelet_bands = slice(0, len(_STEADY_ENTROPIES))
        own_share = np.exp(descriptions[:, wavelet_bands] - noisy[:, wavelet_bands])
        if random.random() < 0.5:
            left = random.uniform(0.05, 0.3) * np.exp(random.normal(0, 0.2, (len(before), 1)))
            noisy = redescribe(descriptions, before, (before + left * noise).astype(np.float32))
        burstiness = _STEADY_ENTROPIES - descriptions[:, ENTROPIES]
        burstiness = burstiness * own_share**1.5 + (1 - own_share) * random.normal(
            0, 0.02, own_share.shape
        )
        noisy[:, ENTROPIES] = _STEADY_ENTROPIES - burstiness
        return noisy

    def _epochs(self, stages: Stages) -> NDArray[np.int64]:
        """Those of a recording that may start late, have a gap, or change stage more often."""
        random = self._random
        start = random.choice(
            [
                0,
                max(int(np.argmax(stages > W) - random.integers(12)), 0),
                random.integers(len(stages) * 3 // 4),
            ],
            p=_STARTS,
        )
        epochs = np.arange(start, len(stages))
        if random.random() < 0.2:
            gap = random.integers(len(epochs))
            epochs = np.delete(epochs, slice(gap, gap + random.integers(len(epochs) // 4)))
        if random.random() < _THINNED:
            epochs = epochs[random.random(len(epochs)) > random.uniform(0, 0.4)]
        return epochs

    def elsewhere(self, index: int) -> Night:
        """A night through a random montage and amplifier."""
        night, before = self.nights[index], self._spectra[index]
        after = before * np.exp(self._montage(self._opinions[index]), dtype=np.float32)
        noisy = self._with_noise_floor(after)
        filtered = (noisy * self._hardware_response()).astype(np.float32)
        descriptions = redescribe(night.descriptions, before, filtered)
        descriptions[:, ENTROPIES] = self._entropies(descriptions[:, ENTROPIES])
        descriptions += self._random.normal(0, 0.04, descriptions.shape[1])
        return Night(night.subject, descriptions, night.stages)

    def _montage(self, opinions: Samples) -> Samples:
        random = self._random
        by_stage = random.uniform(-0.3, 1.4) * _TOWARDS_CENTRAL
        by_stage += random.normal(0, 0.25, len(_KNOTS_HZ)) + random.normal(0, 0.1, by_stage.shape)
        by_stage += random.normal(0, 0.1, (len(by_stage), 1))
        by_stage[W] += random.normal(0, 0.25, len(_KNOTS_HZ))
        return np.asarray(opinions @ (by_stage @ _BETWEEN_KNOTS))

    def _with_noise_floor(self, spectra: Spectra) -> Spectra:
        """Most of the white noise taken away, or more of it added."""
        random = self._random
        density = spectra / WIDTHS_HZ
        if random.random() < 0.6:
            floor = np.percentile(density[:, FREQUENCIES_HZ > 30].mean(axis=1), 3)
            quieter = spectra - random.uniform(0, 1) * floor * WIDTHS_HZ
            return np.asarray(np.maximum(quieter, 0.2 * spectra))
        beta = np.median(density[:, (FREQUENCIES_HZ > 15) & (FREQUENCIES_HZ < 30)].mean(axis=1))
        drift = np.cumsum(random.normal(0, 0.02, (len(spectra), 1)), axis=0)
        return np.asarray(spectra + beta * np.exp(random.uniform(-3.5, 0.3) + drift) * WIDTHS_HZ)

    def _hardware_response(self) -> Samples:
        random = self._random
        high_pass_hz = np.exp(random.uniform(np.log(0.08), np.log(0.7)))
        response = 1 / (1 + (high_pass_hz / FREQUENCIES_HZ) ** (2 * random.integers(1, 3)))
        if random.random() < 0.5:
            low_pass_hz, order = random.uniform(28, 48), random.choice([1, 2, 4, 8, 16])
            response *= 1e-4 + 1 / (1 + (FREQUENCIES_HZ / low_pass_hz) ** (2 * order))
        return np.asarray(response)

    def _entropies(self, entropies: Samples) -> Samples:
        """Bursts stand out more or less. In a quiet D1, spindles leak in as bursts too."""
        random = self._random
        burstiness = _STEADY_ENTROPIES - entropies
        burstiness *= np.exp(random.normal(0, [0.2, 0.2, 0.2, 0.15, 0.2, 0.3]))
        burstiness[:, -2] += random.normal(0.03, 0.06)
        if random.random() < 0.6:
            leak = random.uniform(0, 1) * random.gamma(4, 0.2, len(entropies))
            burstiness[:, -1] = np.maximum(burstiness[:, -1], leak + 0.5 * burstiness[:, -2])
        return np.asarray(_STEADY_ENTROPIES - burstiness)

    def _graft(self, night: Night, donor: Night) -> Night:
        """The night moved so that its N3 matches the donor's, with the donor's real wake in it."""
        deep = [np.median(n.descriptions[n.stages == N3], axis=0) for n in (donor, night)]
        descriptions = night.descriptions + deep[0] - deep[1]
        for stage in (W, N3) if self._random.random() < 0.4 else (W,):
            real = donor.descriptions[donor.stages == stage]
            places = np.flatnonzero(night.stages == stage)
            descriptions[places] = real[(self._random.integers(len(real)) + places) % len(real)]
        descriptions += self._random.normal(0, 0.1, descriptions.shape[1])
        return Night(night.subject, descriptions, night.stages)
