"""The command line. Each command imports what it needs when it runs, so `--help` is quick."""

import io
import logging
import re
import signal
import sys
from collections.abc import Callable
from typing import Any

import typer
from typer.core import TyperCommand

from processors.errors import InputError
from processors.text import printable
from streamer.cli import monitoring, setting_up, studies
from streamer.runtime.tuning import tune_process
from streamer.screen.messages import Messages

COMMANDS: dict[Callable[..., None], list[str]] = {
    monitoring.demo: ["", "--speed max --duration 3600 --jsonl"],
    setting_up.init: [
        "",
        "night.toml --yes --lsl Muse --rule rem-cue --home-network",
        "--rule smart-alarm --wake 6:30-7:00 --mqtt mqtt://homeassistant.local",
    ],
    setting_up.doctor: ["--config somnostream.toml"],
    monitoring.run: [
        "--config somnostream.toml",
        "--lsl Muse --out nights/subject-07",
        "--device muse_2",
    ],
    monitoring.nightly: ["--config somnostream.toml", "--device muse_2 --stop-at 9:00"],
    monitoring.replay: [
        "night.edf --speed 60",
        "night.edf --speed max --config bed.toml --config lamp.toml",
    ],
    monitoring.play: ["night.edf --name Bed1 --speed 10"],
    monitoring.watch: ["--mqtt mqtt://localhost:1883"],
    monitoring.listen: ["stage alert", "bedroom/lamp/set --config somnostream.toml"],
    monitoring.send: ["pause_cues", "volume -35 --config somnostream.toml", "note woke up"],
    monitoring.stop: ["", "--bed bed2"],
    monitoring.view: ["nights/subject-07", "night.edf --hypnogram scoring.txt"],
    setting_up.fire: [
        "rem_cue --config somnostream.toml",
        "up --config somnostream.toml --volume -35",
    ],
    setting_up.latency: ["--config somnostream.toml --input USB"],
    setting_up.streams: ["", "--preset openbci --eeg Ch1 --ecg Ch8"],
    setting_up.inspect: ["night.edf"],
    studies.export: ["nights/subject-07 --out tables", "night.edf --bids study --subject 07"],
    studies.report: ["nights/subject-07", "nights/subject-07 --hypnogram scoring.txt --json"],
    studies.trends: ["nights", "study --json"],
    studies.evaluate: ["night.edf --hypnogram scoring.txt"],
    studies.train: ["recordings/ --out lab.model"],
    studies.batch: ["archive/ --out study"],
    studies.compare: ["study/nights.csv --group control --group patient"],
    setting_up.schema: ["stage"],
}
"""Each with the examples at the end of its `--help`."""
_FIRST_STEPS = ["demo", "init", "doctor --config somnostream.toml", "run --config somnostream.toml"]
_RUN_UNTIL_STOPPED = {"demo", "run", "nightly", "replay", "play", "watch", "listen", "view", "fire"}


class _Command(TyperCommand):
    """`init` takes its config bare, so people try that with the other commands too."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        except Exception as error:  # typer keeps its UsageError private
            takes_config = any(each.name == "config" for each in self.params)
            if takes_config and re.search(r"extra argument.*\.toml\b", str(error)):
                ctx.fail(f"{error}. Put --config before each config.")
            raise


def _epilog(title: str, commands: list[str]) -> str:
    # A backspace keeps the lines of its paragraph from being filled.
    return "\n".join(["\b", f"{title}:", *(f"  somnostream {each}".rstrip() for each in commands)])


app = typer.Typer(
    help="A live sleep monitor. It is a research tool, not a medical device.",
    epilog=_epilog("To a first night", _FIRST_STEPS),
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command, examples in COMMANDS.items():
    lines = [f"{command.__name__} {arguments}" for arguments in examples]
    settings = {"ignore_unknown_options": command is monitoring.send}
    app.command(cls=_Command, epilog=_epilog("Examples", lines), context_settings=settings)(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"somnostream {version('somnostream')}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, is_eager=True, help="Show the version."
    ),
) -> None:
    pass


def _harmless(text: str) -> str:
    """Messages quote others' labels and file names."""
    return "\n".join(
        "  " * line.startswith(" ") + printable(line, 2000) for line in text.split("\n")
    )


class _LogFormat(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        level = "" if record.levelno < logging.WARNING else f"{record.levelname.lower()}: "
        return level + _harmless(super().format(record))


def main() -> None:
    """Run the command line. A user's mistake ends in one message and the status 2."""
    tune_process()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a label that the locale lacks ends no night
    handler = logging.StreamHandler()
    handler.setFormatter(_LogFormat())
    logging.basicConfig(handlers=[handler], level=logging.WARNING)
    Messages.installed()  # so that a screen can show the warnings from before it opened
    # Any other command that is stopped has not done its job, and a script must not take it so.
    is_open_ended = bool(_RUN_UNTIL_STOPPED.intersection(sys.argv[1:2]))
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda got, _: sys.exit(0 if is_open_ended else 128 + got))
    try:
        app(prog_name="somnostream")
    except InputError as error:
        print(f"error: {_harmless(str(error))}", file=sys.stderr)
        sys.exit(2)
