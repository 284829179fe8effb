"""Electrodes, and the leads that a technologist would make of them when nobody names any."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations

from processors.frontend import roles
from processors.frontend.labels import MASTOIDS, ParsedLabel, bare
from processors.signals import BAD, LEAD_ROLES, ChannelInfo, Role, Samples, StreamInfo

_BARE_MASTOID = re.compile("[am][12]", re.IGNORECASE)


@dataclass(frozen=True)
class Electrode:
    """One column of a stream."""

    stream: StreamInfo = field(repr=False, compare=False)
    stream_name: str
    column: int
    info: ChannelInfo
    meaning: ParsedLabel = field(repr=False, compare=False)
    known_as: str = ""
    """Where the meaning comes from, if not from the label."""

    @property
    def label(self) -> str:
        """Its label, after any renaming."""
        return self.info.label

    @property
    def calibrated(self) -> bool:
        """Whether its unit is a known voltage."""
        return roles.microvolts_per(self.info.unit) is not None

    @cached_property
    def to_uv(self) -> float:
        """How many µV its unit is. An unknown unit counts as µV."""
        return roles.microvolts_per(self.info.unit) or 1.0

    @property
    def may_be_a_lead(self) -> bool:
        """Whether neither its label nor its unit says that it is something else."""
        return not self.meaning.is_other and roles.may_be_voltage(self.info.unit)

    @property
    def is_single(self) -> bool:
        """Whether its label names one electrode, and no derivation."""
        return bool(self.meaning.site) and not self.meaning.reference


@dataclass(frozen=True)
class Lead:
    """A signal to analyse: an electrode, less the mean of its references."""

    label: str
    role: Role
    active: Electrode
    references: tuple[Electrode, ...] = ()
    is_fallback: bool = False
    """A single electrode beside the leads. That of a failed ECG pair shows the beats."""

    @property
    def holds_intervals(self) -> bool:
        """Whether it is a strap's RR intervals, which stand in for an ECG."""
        return self.active.stream.holds_intervals

    @property
    def is_in_uv(self) -> bool:
        """Whether it is a voltage of the body. Other sensors keep the unit that they state."""
        return self.role in LEAD_ROLES or self.role is Role.LEG

    @property
    def unit(self) -> str:
        """That of what `derive` gives."""
        return "µV" if self.is_in_uv else "%" if self.role is Role.SPO2 else self.active.info.unit

    def derive(self, columns: Mapping[int, Samples]) -> Samples:
        """The unfiltered lead in its `unit`, from its stream's columns."""
        unit_uv = 1.0 if self.is_in_uv else self.active.to_uv
        raw = columns[self.active.column] * (self.active.to_uv / unit_uv)
        for reference in self.references:
            scale = reference.to_uv / unit_uv
            raw -= columns[reference.column] * (scale / len(self.references))
        return raw


def find_leads(
    electrodes: Sequence[Electrode], named: Sequence[Lead], *, to_mastoids: bool
) -> list[Lead]:
    """The leads that are not `named`, the best of each role first.

    `to_mastoids` takes single EEG electrodes against those.
    """
    used = {electrode for lead in named for electrode in (lead.active, *lead.references)}
    by_stream: dict[str, list[Electrode]] = {}
    numbered = {each.stream_name for each in electrodes if bare(each.label) in ("a3", "e3")}
    for each in electrodes:
        if each.info.kind == BAD:
            continue
        if each.may_be_a_lead:
            electrode = _without_false_site(each) if each.stream_name in numbered else each
            by_stream.setdefault(each.stream_name, []).append(electrode)
    leads = [lead for own in by_stream.values() for lead in _with_roles(own, used)]
    leads = _without_repeats(leads)
    if any(lead.active.meaning.is_chin for lead in leads):  # then a plain `EMG` may be a leg's
        leads = [one for one in leads if one.role is not Role.EMG or one.active.meaning.is_chin]
    mastoids = [e for own in by_stream.values() for e in own if _is_mastoid(e)]
    for role in (Role.EMG, Role.ECG):
        leads = _paired(leads, role, referential=bool(mastoids))
    referable = (Role.EEG, Role.EOG) if to_mastoids else (Role.EOG,)
    leads = [_to_mastoid(lead, mastoids) if lead.role in referable else lead for lead in leads]
    return sorted(leads, key=_rank)


def _without_false_site(electrode: Electrode) -> Electrode:
    """Caps that number their electrodes (A1, B1, C1 or E1, E2, E3) do not mean sites by them."""
    if electrode.is_single and re.fullmatch(r"[a-h]\d+", bare(electrode.label)):
        role = Role.EEG if "eeg" in electrode.label.casefold() else None
        return replace(electrode, meaning=ParsedLabel(role))
    return electrode


def _with_roles(electrodes: Sequence[Electrode], used: set[Electrode]) -> Iterator[Lead]:
    """One stream's channels, each by its label or else by its type."""
    has_eeg = any(e.meaning.role is Role.EEG and e.meaning.site not in MASTOIDS for e in electrodes)
    # A stream's type is a guess, which better knowledge of any of its channels ends.
    trusts_type = not has_eeg and used.isdisjoint(electrodes)
    is_typed = any(electrode.info.kind == "EEG" for electrode in electrodes)
    for electrode in electrodes:
        role = electrode.meaning.role
        if role is Role.EEG and is_typed and electrode.info.kind == "MISC":  # as FIF and BIDS say
            continue
        if role is None:
            role = roles.typed_role(electrode.info, electrode.stream)
            is_spare = re.fullmatch(r"exg?-?\d", bare(electrode.label))  # typed as the cap is
            role = role if role is not Role.EEG or (trusts_type and not is_spare) else None
        if role is Role.EEG and has_eeg and electrode.meaning.site in MASTOIDS:
            continue
        if role and electrode not in used and electrode.stream.rate_hz >= roles.MIN_RATE_HZ[role]:
            yield Lead(electrode.label, role, electrode)


def _without_repeats(leads: Sequence[Lead]) -> list[Lead]:
    """C4 beside a stored C4-M1 is the same electrode again."""
    derived = [(lead.role, lead.active.meaning) for lead in leads if lead.active.meaning.reference]
    taken = {(role, meaning.site) for role, meaning in derived}
    paired = {role for role, _ in derived} & {Role.EMG, Role.ECG}
    return [
        lead
        for lead in leads
        if not lead.active.is_single
        or not (lead.role in paired or (lead.role, lead.active.meaning.site) in taken)
    ]


def _paired(leads: list[Lead], role: Role, *, referential: bool) -> list[Lead]:
    """Single electrodes of the chin or the chest, taken against each other."""

    def is_electrode(electrode: Electrode) -> bool:
        meaning = electrode.meaning
        # ECG1 and ECG2 are two whole leads, unless the amplifier keeps every electrode apart.
        is_sided = role is Role.ECG and not meaning.site.isdecimal()
        return electrode.is_single and bool(
            referential or meaning.common or meaning.is_chin or is_sided
        )

    singles = [lead.active for lead in leads if lead.role is role and is_electrode(lead.active)]
    singles.sort(key=lambda electrode: electrode.meaning.site == "z")  # the centre is the reference
    pairs = [
        (active, reference)
        for active, reference in combinations(singles[:3], 2)
        if active.stream_name == reference.stream_name
        and active.meaning.site != reference.meaning.site
    ]
    if not pairs:
        return leads
    active, reference = min(pairs, key=lambda pair: pair[1].meaning.site != "z")
    kept = [lead for lead in leads if lead.active not in singles]
    fallbacks = [Lead(e.label, role, e, is_fallback=True) for e in singles if role is Role.ECG]
    return [
        *kept,
        Lead(f"{active.label}-{reference.label}", role, active, (reference,)),
        *fallbacks,
    ]


def _is_mastoid(electrode: Electrode) -> bool:
    meaning = electrode.meaning
    return electrode.is_single and meaning.site in MASTOIDS and meaning.role in (None, Role.EEG)


def _to_mastoid(lead: Lead, mastoids: Sequence[Electrode]) -> Lead:
    """Against the opposite one. If only its own side's is there, the other is the amplifier's."""
    own = lead.active.meaning
    if not lead.active.is_single or not (own.is_scalp or own.site in ("e1", "e2")):
        return lead
    opposite, same = MASTOIDS[::-1] if own.site[-1] in "13579" else MASTOIDS
    takes_either = lead.role is Role.EOG or own.site.endswith("z")
    for wanted in (opposite, same) if takes_either else (opposite,):
        for mastoid in mastoids:
            commons = {own.common, mastoid.meaning.common} - {""}
            is_beside = mastoid.stream_name == lead.active.stream_name
            if mastoid.meaning.site == wanted and is_beside and len(commons) < 2:
                name = [wanted, *_BARE_MASTOID.findall(mastoid.label)][-1].upper()
                return Lead(f"{lead.label}-{name}", lead.role, lead.active, (mastoid,))
    return lead


def _rank(lead: Lead) -> tuple[int, ...]:
    meaning = lead.active.meaning
    if lead.role is not Role.EEG:
        return meaning.is_spare, lead.role is Role.EMG and meaning.reference not in ("z", "")
    reference = lead.references[0].meaning.site if lead.references else meaning.reference
    return roles.staging_rank(replace(meaning, reference=reference))
