"""One cue through a night: which are real and which sham, how many, how loud, and which sound."""

import random
from dataclasses import dataclass, replace

from streamer.config.cue_list import CueItem
from streamer.config.cues import CueingSettings, CueRule
from streamer.config.rules import QUIETEST_DB
from streamer.engine.cues.triggers import Proposal
from streamer.events.results import Cue

_WAKING_S = 10.0  # an arousal this soon after a cue is put down to it


@dataclass
class Progress:
    """What a restart must not forget."""

    count: int = 0
    """Real and sham alike, without those of the off blocks."""
    real: int = 0
    sham: int = 0
    """With those of the off blocks."""
    volume_db: float | None = None
    """What a command has put in place of the rule's."""
    gain_db: float = 0.0
    """Of the next cue, above that volume."""
    step_db: float = 0.0
    """How much of that the last cue has added."""
    last_s: float | None = None
    last_real_s: float | None = None


class Protocol:
    """One cue's course through a night: real or sham, its count, its volume and its sound."""

    def __init__(self, rule: CueRule, cueing: CueingSettings, seed: str, *, act: bool) -> None:
        """`seed` serves a rule that has none of its own."""
        self.rule, self.progress = rule, Progress()
        self._cueing, self._act = cueing, act
        self._seed = seed if rule.seed is None else rule.seed
        self._block_random, self._is_off = self._random("blocks", 0), True
        cycle_s = rule.block_on_s + rule.block_off_s
        self._block_end_s = -cycle_s * self._block_random.random() if rule.block_jitter else 0.0

    @property
    def is_done(self) -> bool:
        """Whether the cue has been given `max_per_night` times."""
        most = self.rule.max_per_night
        return most is not None and self.progress.count >= most

    @property
    def loudest_db(self) -> float:
        """The highest volume. All items stop rising with the loudest, to keep their balance."""
        return self._cueing.max_volume_db - self.rule.most_gain_db

    def give(self, proposal: Proposal, item: CueItem | None = None) -> Cue | None:
        """The cue for a proposal, unless the last one is too recent. By default, the next item."""
        rule, progress = self.rule, self.progress
        rest_s = 0.0 if rule.trigger == "interval" else max(rule.refractory_s, 0.2)
        if progress.last_s is not None and proposal.due_s - progress.last_s < rest_s:
            return None
        is_off = bool(rule.block_on_s) and self._in_off_block(proposal.due_s)
        is_sham = is_off or self._random("sham", progress.count).random() < rule.sham_share
        withheld = "off block" if is_off else "sham" if is_sham else None
        cue = self._cue(proposal, item or self._item(is_sham=is_sham), withheld)
        progress.last_s, progress.count = proposal.due_s, progress.count + (not is_off)
        if not item:
            progress.real += not is_sham
            progress.sham += is_sham
        if self._cueing.blind or not is_sham:  # or the volume's course would tell which are real
            volume_db = self._volume_db()
            recovery_db = min(rule.volume_recovery_db, self._base_db - volume_db)
            progress.step_db = max(rule.volume_step_db, recovery_db)
            progress.gain_db = volume_db + progress.step_db - self._base_db
            progress.last_real_s = proposal.due_s
        return cue

    def give_by_hand(self, proposal: Proposal, item: CueItem | None) -> Cue:
        """A real cue outside the protocol. It is counted, but moves neither volume nor round."""
        self.progress.last_s = proposal.due_s
        self.progress.count += 1
        cue = self._cue(proposal, item or next(iter(self.rule.items), None), None)
        return replace(cue, trigger="command", phase_deg=None)

    def set_volume(self, volume_db: float) -> None:
        """Go on as if the rule's `volume_db` were this, and no cue had moved it."""
        self.progress = replace(
            self.progress, volume_db=volume_db, gain_db=0.0, step_db=0.0, last_real_s=None
        )

    def back_off(self, arousal_s: float) -> None:
        """Lower the volume, if an arousal at `arousal_s` came soon after the last real cue."""
        progress = self.progress
        if progress.last_real_s is not None and arousal_s - progress.last_real_s < _WAKING_S:
            progress.gain_db -= progress.step_db + self.rule.volume_back_off_db
        progress.last_real_s = None

    def _in_off_block(self, time_s: float) -> bool:
        """Blocks vary in length, so that neither the clock nor the epoch tells which one it is."""
        rule = self.rule
        while time_s >= self._block_end_s:
            self._is_off = not self._is_off
            stretch = 1 + rule.block_jitter * self._block_random.uniform(-1, 1)
            self._block_end_s += stretch * (rule.block_off_s if self._is_off else rule.block_on_s)
        return self._is_off

    def _cue(self, proposal: Proposal, item: CueItem | None, why_sham: str | None) -> Cue:
        rule = self.rule
        reason = why_sham or (None if self._act else "rehearsal")
        return Cue(
            name=rule.name,
            trigger=rule.trigger,
            decided_t=round(proposal.decided_s, 5),
            sham=bool(why_sham),
            delivered=reason is None,
            reason=reason,
            channel=proposal.channel,
            phase_deg=rule.phase_deg if rule.trigger == "slow_wave" else None,
            volume_db=self._volume_db() if rule.has_sound else None,
            sound=str(item.sound_file) if item else rule.sound,
            item=item.item if item else None,
            code=(item.code if item else None) or rule.code,
            condition=item.condition if item else None,
            gain_db=item.gain_db if item else None,
        )

    @property
    def _base_db(self) -> float:
        return self.rule.volume_db if self.progress.volume_db is None else self.progress.volume_db

    def _volume_db(self) -> float:
        volume_db = self._base_db + self.progress.gain_db
        return round(max(min(volume_db, self.loudest_db), QUIETEST_DB), 3)

    def _item(self, *, is_sham: bool) -> CueItem | None:
        """Real and sham cues go through rounds of their own, so that each kind is balanced."""
        if not (items := list(self.rule.items)):
            return None
        given = self.progress.sham if is_sham else self.progress.real
        rounds, place = divmod(given, len(items))
        if self.rule.shuffle:
            self._random("sham order" if is_sham else "order", rounds).shuffle(items)
        return items[place]

    def _random(self, purpose: str, number: int) -> random.Random:
        """Seeded afresh for each throw, so that a restart carries the same sequence on."""
        return random.Random(f"{self._seed}/{self.rule.name}/{purpose}/{number}")
