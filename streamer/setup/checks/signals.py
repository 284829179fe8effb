"""The streams, their real rates, their channels, and whether the rules can work with those."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from processors.errors import InputError
from processors.frontend.montage import usable_montage
from processors.frontend.rate import differs
from processors.signals import Role
from streamer.config.bed import Config
from streamer.engine.items import LOST_AFTER_S, STRAP_LOST_AFTER_S
from streamer.setup.checks.finding import Check, Finding
from streamer.setup.first_look import FirstLook, look_at
from streamer.sources.lsl.choice import bullets, matching, plausible
from streamer.sources.lsl.directory import Listing
from streamer.sources.lsl.probe import Probe, Received

STREAMS, _CHANNELS, _RULES = Check("streams"), Check("channels"), Check("rules")

_WRONG_RATE = 0.1  # where the default alert `wrong_rate` is raised
_START_IT = (
    "Start the device's LSL app. On another computer, it must be on the same network, with UDP "
    "16571 and TCP and UDP 16572-16604 open in both firewalls."
)


def find_streams(
    config: Config, listings: Sequence[Listing]
) -> tuple[list[Listing], list[Finding]]:
    """The streams that `run` would take, and a failure for each device that it would lack."""
    found: list[Listing] = []
    failures = []
    others = f" These are there, for --lsl or `lsl`:{bullets(listings)}" if listings else ""
    for name in config.lsl or [""] * (not config.device):
        try:
            found += (own := matching(name, listings) if name else plausible(listings))
        except InputError as error:
            failures.append(STREAMS.refused(error))
            continue
        if not own:
            wanted = f"called {name!r}" if name else "with a channel that has a role"
            failures.append(STREAMS.failed(f"No stream {wanted} was found.", _START_IT + others))
    return list(dict.fromkeys(found)), failures


def check_signals(probes: Sequence[Probe], config: Config, *, complete: bool) -> Iterator[Finding]:
    """The findings on one bed's streams, channels and rules."""
    rates = [check_rate(probe.received()) for probe in probes]
    try:
        look = look_at(probes, config, complete=complete)
        usable_montage([each.info for each in look.received], config.channels, complete=complete)
    except InputError as error:
        yield from rates
        yield _CHANNELS.refused(error, "`somnostream init` lets you choose the channels.")
        return
    analysed = {each.lead.active.stream_name for each in look.leads}
    for received, rate in zip(look.received, rates, strict=True):
        # One that is only recorded, such as a headband's accelerometer, spoils no night.
        is_minor = rate.state == "failed" and received.info.name not in analysed
        yield replace(rate, state="warning") if is_minor else rate
    yield from _check_channels(look)
    for name, obstacle in look.obstacles(config).items() if complete else ():
        yield _RULES.failed(f"{name} can never hold: {obstacle}.", "Mend the rule, or take it out.")


def check_rate(received: Received) -> Finding:
    """Whether a stream sends, and at the rate that it states."""
    it, info = received.stated, received.info
    name, stated_hz, arriving_hz = (
        f"{it.name} ({it.kind or 'no type'})",
        it.rate_hz,
        received.arriving_hz,
    )
    if not len(received.samples):
        fix = "Switch the device on, put it on, and restart its LSL app."
        return STREAMS.failed(f"{name} is there, but sends nothing.", fix)
    if received.silent_s > (STRAP_LOST_AFTER_S if info.holds_intervals else LOST_AFTER_S):
        return STREAMS.failed(f"{name} has stopped sending.", "Check its battery and its link.")
    if info.holds_intervals:
        return STREAMS.ok(f"{name} sends RR intervals.")
    if arriving_hz is None:
        return STREAMS.warning(f"{name} sent too little to tell its rate.", "Give a longer --look.")
    stated = f"states {stated_hz:g} Hz" if stated_hz else "states no rate"
    text = f"{name} {stated}, and {arriving_hz:.4g} samples arrive each second."
    if arriving_hz < (1 - _WRONG_RATE) * info.rate_hz:
        fix = "Move it nearer to its receiver, charge it, and check the rate set in its LSL app."
        return STREAMS.failed(text, fix)
    if differs(info.rate_hz, stated_hz):
        fix = f"Set its true rate in its LSL app. Until then it is read at {info.rate_hz:.4g} Hz."
        is_far_off = stated_hz and differs(info.rate_hz, stated_hz, _WRONG_RATE)
        return STREAMS.failed(text, fix) if is_far_off else STREAMS.warning(text, fix)
    if arriving_hz > (1 + _WRONG_RATE) * info.rate_hz:
        return STREAMS.warning(text, "Unless it is a sped-up player, check its LSL app's rate.")
    return STREAMS.ok(text)


def _check_channels(look: FirstLook) -> Iterator[Finding]:
    """A bad channel is a failure only where no other of its kind could stage or give beats."""
    judged = [(each, each.quality) for each in look.leads if each.quality]
    if good := [each.lead.label for each, _ in judged if each.is_good]:
        yield _CHANNELS.ok(f"Good signal on {', '.join(good)}.")
    usable_roles = {each.lead.role for each, quality in judged if quality.is_from_a_sleeper}
    alike: dict[tuple[str, bool, str], list[str]] = {}
    for each, _ in judged:
        if not each.is_good:
            is_vital = each.lead.role in {Role.EEG, Role.ECG} - usable_roles
            alike.setdefault((each.words, is_vital, each.remedy), []).append(each.lead.label)
    for each in look.leads:
        if each.is_too_short:
            alike.setdefault((each.words, False, each.remedy), []).append(each.lead.label)
    for (words, is_vital, fix), labels in alike.items():
        finding = _CHANNELS.failed if is_vital else _CHANNELS.warning
        yield finding(f"{', '.join(labels)}: {words}.", f"{fix[0].upper()}{fix[1:]}.")
    for guess in look.montage.guesses:
        yield _CHANNELS.warning(f"{guess}.", "`somnostream init` lets you settle that.")
