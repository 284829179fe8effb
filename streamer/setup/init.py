"""`init` from its first question to its last advice."""

import sys
from collections.abc import Iterator

from processors.errors import InputError
from replay.liblsl import load_pylsl
from streamer.config.bed import Config
from streamer.config.mqtt import MqttSettings
from streamer.screen.next_steps import quoted
from streamer.setup.asking import Asker
from streamer.setup.choosing_actions import (
    InitFlags,
    check_examples,
    choose_broker,
    choose_examples,
)
from streamer.setup.draft import EVERY_ADDRESS, Draft
from streamer.setup.network import own_addresses
from streamer.sinks.mqtt.secrets import read_login


def initialise(
    draft: Draft, asker: Asker, flags: InitFlags, *, force: bool, wait_s: float, look_s: float
) -> None:
    """Ask the questions of `init`, and write the config after the last answer."""
    flags.check()
    if flags.home_network and not draft.config().mqtt.is_embedded:
        raise InputError("--home-network opens the embedded broker. Drop it, or drop --mqtt.")
    draft.config()
    replacing = _may_replace(draft, asker, force=force)
    if not asker.asks:  # a wrong flag is then refused at once
        choose_examples(draft, asker, flags)
    load_pylsl()
    from streamer.setup.choosing_signals import choose_amplifier, choose_signals

    look = choose_signals(draft, asker, wait_s=wait_s, look_s=look_s)
    check_examples(draft, flags)
    if asker.asks:
        choose_examples(draft, asker, flags)
    choose_amplifier(draft, asker, look)
    choose_broker(draft, asker, flags, may_replace=force)
    if "bed" not in draft.keys:
        draft.keys = {"bed": ""} | draft.keys
        asker.ask("The bed's name", "bed1", lambda name: _name_bed(draft, name))
    draft.save(replacing=replacing)
    config = draft.config()
    login = f", and the broker's login to {draft.login_path}" if draft.new_login else ""
    asker.say(f"\nWrote {draft.path}{login}.", "bold")
    for name, obstacle in look.obstacles(config).items() if look else ():
        asker.say(f"With these channels {name} cannot work: {obstacle}.", "yellow")
    for line in (*_for_devices(draft, config), *_next_steps(draft, config)):
        asker.say(line)


def _may_replace(draft: Draft, asker: Asker, *, force: bool) -> bool:
    path = draft.path
    if path.is_dir() or path.suffix == ".login":
        raise InputError(f"{path} cannot be a config. Name a file, such as night.toml.")
    if not path.exists():
        return False
    if force or asker.agrees(f"{path} exists. Replace it?", usually=False):
        return True
    raise InputError(f"{path} exists, and is left as it is. Name another file, or give --force.")


def _name_bed(draft: Draft, name: str) -> None:
    draft.keys["bed"] = name
    draft.config()


def _for_devices(draft: Draft, config: Config) -> Iterator[str]:
    topics = config.topics()
    if config.mqtt.listen == EVERY_ADDRESS:
        login = read_login(MqttSettings(login_file=draft.login_path))
        assert login
        yield "\nEnter this in the MQTT settings of the lamp or other device:"
        yield f"  host      {' or '.join(own_addresses()) or '(this computer is on no network)'}"
        yield f"  port      {config.mqtt.address[1]}"
        yield f"  user      {login.username}"
        # Output that is no terminal's may end in a log.
        shown = login.password if sys.stdout.isatty() else f"the second line of {draft.login_path}"
        yield f"  password  {shown}"
        yield from (f"  topic     {topic}" for topic in topics)
        yield "The broker is there while somnostream runs. It has no TLS, so keep it at home."
    elif topics and config.mqtt.is_off:
        yield f"MQTT is off, so nothing will go to {', '.join(topics)}."
    elif topics and config.mqtt.is_embedded:
        yield f"Only this computer can hear {', '.join(topics)}. For a lamp, give --home-network."


def _next_steps(draft: Draft, config: Config) -> Iterator[str]:
    steps = {"doctor": "checks what could spoil the night"}
    for rule in config.own_rules():
        if rule.has_sound:
            steps[f"fire {rule.name}"] = "plays it once, to set the volume"
        elif rule.topic and not config.mqtt.is_off:
            steps[f"fire {rule.name} --wait 120"] = "sets the device off once"
    steps["run"] = "starts the night"
    commands = {f"somnostream {s} --config {quoted(draft.path)}": why for s, why in steps.items()}
    yield "\nNext:"
    yield from (f"  {c:<{max(map(len, commands))}}  # {why}" for c, why in commands.items())
