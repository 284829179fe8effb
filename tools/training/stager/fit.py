"""One member of the network's ensemble, trained by truncated backpropagation along nights."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
import torch
from numpy.typing import NDArray
from torch import nn
from torch.optim.lr_scheduler import OneCycleLR

from processors.signals import STAGES
from processors.staging.network.inputs import INPUTS
from tools.training.stager.augment import Augmenter

WIDTH = 128
UNITS = 80
_LANES = 16
_CHUNK_EPOCHS = 64
_LONGEST_MEMORY_EPOCHS = 200
_PEAK_RATE = 4e-3
_WEIGHT_DECAY = 0.3
_DROPOUT = 0.25
_CHANGE_WEIGHT = 1.0
_FORGETTING = (
    0.005  # of the chunks: a night that another release began has baselines, and no memory
)

Memory = tuple[torch.Tensor, torch.Tensor]
Chunk = tuple[NDArray[np.float32], NDArray[np.int64], NDArray[np.int64], bool]


class Member(nn.Module):  # type: ignore[misc]
    def __init__(self, sample: NDArray[np.float32]) -> None:
        super().__init__()
        self.centre = torch.from_numpy(sample.mean(axis=0))
        self.spread = torch.from_numpy(sample.std(axis=0))
        self.first = nn.Linear(INPUTS, WIDTH)
        self.second = nn.Linear(WIDTH, UNITS)
        self.lstm = nn.LSTM(UNITS, UNITS, batch_first=True)
        # Each unit is set to remember for a span of its own. This bias stays
        # fixed, or weight decay would shorten all spans to a few epochs.
        spans, bias = torch.rand(UNITS) * np.log(_LONGEST_MEMORY_EPOCHS), self.lstm.bias_ih_l0
        bias.requires_grad_(False)[: 2 * UNITS] = torch.cat([-spans, spans])
        self.last = nn.Linear(2 * UNITS, len(STAGES) + 1)  # and whether the signal has changed

    def forward(
        self, inputs: torch.Tensor, memory: Memory | None = None
    ) -> tuple[torch.Tensor, Memory]:
        seen = self.second(self.first((inputs - self.centre) / self.spread).relu()).relu()
        recalled, after = self.lstm(self._thinned(seen), memory)
        return self.last(self._thinned(torch.cat([seen, recalled], dim=-1))), after

    def _thinned(self, units: torch.Tensor) -> torch.Tensor:
        """Dropout with one mask for a whole chunk."""
        mask = torch.ones(len(units), 1, units.shape[-1])
        return units * nn.functional.dropout(mask, _DROPOUT, self.training)

    def arrays(self) -> dict[str, NDArray[np.float32]]:
        """Each layer as a matrix whose last row is the bias, the inputs' scaling folded in."""
        lstm = dict(self.lstm.named_parameters())
        scaled = self.first.weight / self.spread
        layers = {
            "first": (scaled, self.first.bias - scaled @ self.centre),
            "second": (self.second.weight, self.second.bias),
            "gates": (
                torch.cat([lstm["weight_ih_l0"], lstm["weight_hh_l0"]], dim=1),
                lstm["bias_ih_l0"] + lstm["bias_hh_l0"],
            ),
            "last": (self.last.weight, self.last.bias),
        }
        return {
            name: torch.vstack([weight.T, bias]).detach().numpy()
            for name, (weight, bias) in layers.items()
        }


def _lane(augmenter: Augmenter) -> Iterator[Chunk]:
    """Recording after recording in chunks, each marked if it begins one."""
    for lesson in augmenter.lessons():
        padding = (0, -len(lesson.stages) % _CHUNK_EPOCHS)
        inputs = np.pad(lesson.inputs, (padding, (0, 0)), mode="edge")
        stages, changed = (
            np.pad(a, padding, constant_values=-1) for a in (lesson.stages, lesson.changed)
        )
        for start in range(0, len(stages), _CHUNK_EPOCHS):
            chunk = slice(start, start + _CHUNK_EPOCHS)
            yield inputs[chunk], stages[chunk], changed[chunk], start == 0


def _optimisers(member: Member) -> list[torch.optim.Optimizer]:
    """Muon for the hidden layers' matrices, where it learns more in the same steps than Adam."""
    rest = dict(member.named_parameters())
    hidden = [rest.pop(name) for name in list(rest) if "weight" in name and name != "last.weight"]
    return [
        torch.optim.Muon(hidden, weight_decay=_WEIGHT_DECAY, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW(rest.values(), weight_decay=_WEIGHT_DECAY, fused=True),
    ]


def fit_member(augmenter: Augmenter, steps: int, seed: int) -> Member:
    torch.manual_seed(seed)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    member = Member(np.concatenate([each.inputs for each in islice(augmenter.lessons(), 300)]))
    optimisers = _optimisers(member)
    schedules = [
        OneCycleLR(optimiser, _PEAK_RATE, steps, pct_start=0.1, cycle_momentum=False)
        for optimiser in optimisers
    ]
    lanes = [_lane(augmenter) for _ in range(_LANES)]
    hidden = cell = torch.zeros(1, _LANES, UNITS)
    for _ in range(steps):
        columns = zip(*map(next, lanes), strict=True)
        inputs, stages, changed, begins = (torch.from_numpy(np.array(column)) for column in columns)
        carried = (~begins & (torch.rand(_LANES) > _FORGETTING))[:, None]
        scores, (hidden, cell) = member(
            inputs, (hidden.detach() * carried, cell.detach() * carried)
        )
        loss = nn.functional.cross_entropy(scores[..., :-1].mT, stages, ignore_index=-1)
        loss += _CHANGE_WEIGHT * nn.functional.binary_cross_entropy_with_logits(
            scores[..., -1], (changed > 0).float(), (changed >= 0).float()
        )
        member.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(member.parameters(), 1.0)
        for stepper in (*optimisers, *schedules):
            stepper.step()
    member.eval()
    return member
