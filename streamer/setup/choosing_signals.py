"""The first half of `init`: the devices, and their channels."""

import statistics
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial

from processors.errors import InputError
from processors.frontend.montage import usable_montage
from processors.signals import LEAD_ROLES, SENSOR_ROLES, Role
from processors.triggers.amplifier import Amplifier
from replay.textfile import parse_number
from streamer.config.loading import load_config
from streamer.screen.widgets import counted
from streamer.setup.asking import Asker
from streamer.setup.devices import by_device, fitting_preset, look_around
from streamer.setup.draft import Draft
from streamer.setup.first_look import FirstLook, keep_looking, look_at
from streamer.sources.brainflow.board import Board
from streamer.sources.lsl.choice import bullets, matching, plausible
from streamer.sources.lsl.directory import Directory, Listing
from streamer.sources.lsl.probe import Probe, probing


def choose_signals(draft: Draft, asker: Asker, *, wait_s: float, look_s: float) -> FirstLook | None:
    """Fill in `lsl` or `device`, the preset and the channels. None if nothing is sending."""
    listings, complete = _choose_devices(draft, asker, wait_s)
    with ExitStack() as stack:
        board = _connect(draft, asker, stack, wait_s)
        complete = complete and (board is not None or "device" not in draft.keys)
        probes = stack.enter_context(probing(listings, board))
        if not probes:
            asker.say("With no signal to look at, the channels stay unchecked.", "yellow")
            return None
        streams = [probe.received().info for probe in probes]
        if "preset" not in draft.keys and (preset := fitting_preset(streams)):
            draft.keys["preset"] = preset
            asker.say(f"Using the preset {preset} (--preset overrides).")
        look_at(probes, draft.config(), complete=complete)  # a wrong label need not be waited for
        while True:
            asker.say(f"\nListening for {look_s:g} s. Keep still.")
            look = keep_looking(probes, draft.config(), look_s, asker.console, complete=complete)
            faults = _advise(look, asker)
            if not asker.asks:
                usable_montage(streams, draft.config().channels, complete=complete)
                break
            if not (look.leads and asker.agrees("Are these the right channels?", usually=True)):
                _choose_channels(draft, asker, probes, look)
            elif not (faults and asker.agrees("Look at them again?", usually=False)):
                _choose_unit(draft, asker, look)
                break
    draft.has_seen_all = complete
    for each in look.leads:
        draft.found.setdefault(each.lead.role, []).append(each.lead.label)
    return look


def choose_amplifier(draft: Draft, asker: Asker, look: FirstLook | None) -> None:
    """Ask what slow-wave cues must know and the stream does not tell. Nothing is assumed."""

    def take(key: str, answer: str) -> None:
        if answer != "unknown":
            number = parse_number(answer)
            stated = load_config(cueing={key: answer if number is None else number}).cueing
            draft.cueing[key] = getattr(stated, key)

    config = draft.config()
    if all(cue.trigger != "slow_wave" for cue in config.cues):
        return
    unknowns = ((look and look.amplifier(config)) or Amplifier()).unknowns
    if unknowns:
        asker.say(f"\nSlow-wave cues need the amplifier's {' and '.join(unknowns)}.")
    if "polarity" in unknowns:
        question = "Is the signal inverted, so that a slow wave's down-state is positive? (y or n)"
        asker.ask(question, "unknown", partial(take, "inverted"))
    if "high-pass" in unknowns:
        question = "Its high-pass in Hz, or 0 for none"
        asker.ask(question, "unknown", partial(take, "amplifier_highpass_hz"))
    if draft.cueing.get("amplifier_highpass_hz"):
        question = "That filter's order (1 for 6 dB an octave, 2 for 12)"
        asker.ask(question, "1", partial(take, "amplifier_highpass_order"))


def _choose_devices(draft: Draft, asker: Asker, wait_s: float) -> tuple[list[Listing], bool]:
    """The bed's streams, and whether all of them are there."""
    directory, named = Directory(), draft.keys.get("lsl", [])
    while True:
        if "device" in draft.keys and not named:
            return [], True
        asker.say("Looking for LSL streams.")
        listings = look_around(directory, named, wait_s)
        found = {name: matching(name, listings) for name in named}
        absent = [name for name in named if not found[name]]
        if listings and not absent:
            break
        wanted = f" called {' or '.join(map(repr, absent))}" if absent else ""
        others = f" These are there:{bullets(listings)}" if listings else ""
        asker.say(f"No stream{wanted} was found. Start the device's LSL app.{others}", "yellow")
        if not named:
            asker.say("A Muse, an OpenBCI or another BrainFlow board needs no app: give --device.")
            asker.ask("The board, such as muse_2", "none", partial(_name_board, draft))
            if "device" in draft.keys:
                continue
        if not (asker.asks and asker.agrees("Look again?", usually=True)):
            return [each for own in found.values() for each in own], False
    if not named:
        devices = by_device(listings)
        described = {name: _described(own) for name, own in devices.items()}
        usual = _likely(devices, listings, may_ask=asker.asks)
        named = asker.choose("Which belong to this bed?", described, usual)
        found = {name: devices[name] for name in named}
        draft.keys |= {"lsl": named} if named else {}
        for name in devices if not asker.asks else ():
            if name in named or not all(each.is_markers for each in devices[name]):
                verdict = "Using" if name in named else "Not using"
                asker.say(f"{verdict} {name}: {described[name]} (--lsl overrides).")
        if any(each.is_markers for each in listings):
            asker.say("Markers are recorded without being named, unless another bed is sending.")
    return list(dict.fromkeys(each for own in found.values() for each in own)), True


def _name_board(draft: Draft, device: str) -> None:
    if device.lower() != "none":
        with Board(device) as board:
            board.wait(0)  # which refuses a misspelled one
        draft.keys["device"] = device


def _connect(draft: Draft, asker: Asker, stack: ExitStack, wait_s: float) -> Board | None:
    """The bed's board, if it has one and that is sending."""
    if "device" not in draft.keys:
        return None
    board = stack.enter_context(Board(draft.keys["device"]))
    asker.say(f"Connecting to {board.name}.")
    while trouble := board.wait(wait_s):
        asker.say(trouble, "yellow")
        if not (asker.asks and asker.agrees("Try again?", usually=True)):
            return None
    return board


def _likely(
    devices: dict[str, list[Listing]], listings: Sequence[Listing], *, may_ask: bool
) -> list[str]:
    """No marker streams: a night misses each stream that its config names."""
    try:
        signals = {each for each in plausible(listings) if not each.is_markers}
    except InputError:
        if may_ask:
            return []
        raise
    return [name for name, own in devices.items() if signals.intersection(own)]


def _described(listings: Sequence[Listing]) -> str:
    def words(listing: Listing) -> str:
        it = listing.identity
        if listing.is_markers or listing.holds_intervals:
            return "RR intervals" if listing.holds_intervals else "markers"
        rate = f" at {it.rate_hz:g} Hz" if it.rate_hz else ""
        return f"{counted(it.channels, 'channel')}{rate} ({it.kind or 'no type'})"

    return f"{', '.join(map(words, listings))}, on {listings[0].identity.host}"


def _advise(look: FirstLook, asker: Asker) -> bool:
    """Say what was guessed and what to mend, and tell whether there is anything to mend."""
    for note in look.montage.guesses:
        asker.say(note, "yellow")
    faulty = [each for each in look.leads if not each.is_good]
    for remedy in dict.fromkeys(each.remedy for each in faulty):
        labels = ", ".join(each.lead.label for each in faulty if each.remedy == remedy)
        asker.say(f"For {labels}: {remedy}.", "yellow")
    return bool(faulty)


def _choose_channels(draft: Draft, asker: Asker, probes: Sequence[Probe], look: FirstLook) -> None:
    def take(role: Role, answer: str) -> None:
        labels = [label.strip() for label in answer.split(",") if label.strip().lower() != "none"]
        draft.channels[role.value] = list(filter(None, labels))
        look_at(probes, draft.config())

    labels = [
        channel.label or f"Ch{number}"
        for each in look.received
        for number, channel in enumerate(each.info.channels, 1)
    ]
    asker.say(f"The channels are: {', '.join(labels)}")
    asker.say("Put commas between them, and the best first. A-B is A against B.")
    for role in (*LEAD_ROLES, *(SENSOR_ROLES if look.montage.has_known_sensors else ())):
        now = look_at(probes, draft.config()).leads
        usual = ", ".join(each.lead.label for each in now if each.lead.role is role)
        asker.ask(role.name, usual or "none", partial(take, role))


def _choose_unit(draft: Draft, asker: Asker, look: FirstLook) -> None:
    def take(unit: str) -> None:
        draft.channels["unit"] = unit
        draft.config()

    sizes = [e.rms_uv for e in look.leads if e.rms_uv and not e.lead.active.calibrated]
    if sizes:
        size = statistics.median(sizes)
        likely = "V" if size < 1e-3 else "mV" if size < 1 else "uV"
        asker.ask("In which unit are the channels that state none (uV, mV or V)?", likely, take)
