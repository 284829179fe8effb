"""The bedside screen: where its panels go in a window of any size, and what its keys do."""

import asyncio
import math
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

from rich.console import Console, Group, RenderableType
from rich.constrain import Constrain
from rich.layout import Layout
from rich.text import Text

from processors.signals import Role
from streamer.runtime.bedside import Alarm, Bedside
from streamer.runtime.warmup import compiled_share
from streamer.screen.bedside import charts, health, microstates, readings
from streamer.screen.bedside.traces import Traces
from streamer.screen.bedside.view import BedView
from streamer.screen.first_start import compiling_panel
from streamer.screen.keyboard import PASTED
from streamer.screen.messages import Messages
from streamer.screen.screen import Screen, glossary
from streamer.screen.widgets import (
    CachedPanel,
    Rows,
    blank,
    grid,
    heading,
    joined,
    labelled,
    paragraph,
    split,
)

Panel: TypeAlias = Callable[[BedView, int, int], Rows]
"""Draws in a width and a height."""

_NARROWEST_CHART, _WIDE, _TALL, _SIDEBAR = 28, 132, 33, 38
_SPEEDS = (0.25, 0.5, 1, 2, 5, 10, 30, 60, 120, 300, 600, math.inf)
_TURN_S = 0.001  # a chunk takes several rounds of the loop to become a cue
_LONGEST_NOTE = 200
_CONFIRMED_S = 4.0
_OF_SECONDS = (
    readings.stage_panel,
    readings.breathing_bar,
    health.status_bar,
    health.outputs_bar,
    health.links_panel,
    health.log_panel,
)
HELP = (
    ("c C ↓ ↑", "the next or the previous channel"),
    ("t T", "the next or the previous page of traces, with the sensors"),
    ("s", "more spectrogram, or more signals"),
    ("m", "each microstate's spectrum and probability"),
    ("a", "acknowledge the open alerts"),
    ("l L", "mark lights off, lights on"),
    ("n", "add a note: Enter keeps it, Esc drops it"),
    ("i", "messages, links, channels, notes and statistics"),
    ("space", "pause a replay, or carry on"),
    ("+ -", "replay faster or slower"),
    ("? h", "this help"),
    ("q", "quit; a live night asks first"),
    ("Ctrl-C", "stop at once, losing nothing"),
)
_SIGNS = (
    "On the night's time axis: ▲ alert, ▾ lights off, ▴ lights on, * another marker. "
    "In the hypnogram: ? unknown, ░ NREM from the heart alone, ▄ the reference. "
    "On the signals: ~ spindle, _ slow wave, ^ eye movement, ▼ cue, d desaturation, and the "
    "candidates A apnoea, H hypopnoea and L leg movement. "
    "Among the microstates, × is an artefact. "
    "This is a research tool, not a medical device."
)


class BedsideScreen(Screen):
    """One bed's screen. What has no room in the window is left out, the least needed first."""

    def __init__(self, bedside: Bedside, console: Console, messages: Messages) -> None:
        super().__init__(console, messages, bedside.clock)
        self._bedside, self._bed = bedside, bedside.bed
        self._view = view = BedView(bedside, console, messages)
        self.pages = {"?": self._help, "h": self._help, "i": self._details}
        self.pages["m"] = partial(microstates.page, view)
        if self._bed.live:
            self.stop_question = "Stop monitoring this night?"
        self._signals = Traces().panel
        self._panels: dict[Panel, CachedPanel] = {}
        self._spectrogram_first = False
        self._typed: str | None = None
        """The note being typed."""
        self._noted = "", -math.inf

    @property
    def is_in_dialogue(self) -> bool:
        """Whether the next key belongs to a note or a page."""
        return self._typed is not None or bool(self.page)

    def alarms(self) -> list[Alarm]:
        """The bed's alarms, each with its time on the clock."""
        clock = self._view.clock
        return [Alarm(k, f"{clock(a.t)} {words}", a) for k, words, a in self._bedside.alarms()]

    def press(self, key: str) -> None:
        """Take a key: as a letter of the note that is being typed, or else as a command."""
        if self._typed is None:
            super().press(key)
        elif key in ("enter", "escape"):
            self._note(self._typed if key == "enter" else "")
            self._typed = None
        elif key == "backspace":
            self._typed = self._typed[:-1]
        elif len(key.removeprefix(PASTED)) == 1:
            self._typed = (self._typed + key[-1])[:_LONGEST_NOTE]

    def obey(self, key: str) -> None:
        """Do what a key stands for on this screen."""
        view, pacer = self._view, self._bed.source.pacer
        match key:
            case "c" | "C" | "down" | "up" if view.leads:
                labels = [lead.label for lead in view.leads]
                step = 1 if key in ("c", "down") else -1
                view.chosen = labels[(labels.index(view.channel) + step) % len(labels)]
                view.signals_page = 0
            case "t" | "T":
                view.signals_page += 1 if key == "t" else -1
                self._spectrogram_first = False
            case "s":
                self._spectrogram_first = not self._spectrogram_first
            case "a":
                self._bedside.acknowledge({alarm.key for alarm in self.alarms()}, "terminal")
            case "x" if self._bed.config.cues:
                self._tell("resume_cues" if self._bed.monitor.cues_paused else "pause_cues")
            case "l" | "L":
                self._tell("lights_off" if key == "l" else "lights_on")
                self._noted = "lights off" if key == "l" else "lights on", self.clock()
            case "n":
                self._typed = ""
            case "stop":
                self._tell("stop")
            case " " if pacer:
                (pacer.resume if pacer.paused else pacer.pause)()
            case "+" | "=" if pacer:
                pacer.speed = next((s for s in _SPEEDS if s > pacer.speed), pacer.speed)
            case "-" if pacer:
                pacer.speed = next((s for s in _SPEEDS[::-1] if s < pacer.speed), pacer.speed)

    def header(self, width: int) -> RenderableType:
        """The row with the bed, its source and the time."""
        return health.header(self._bed, width)

    def hints(self) -> list[Text]:
        """The keys that work at present, with their meanings."""
        night, has_eeg = self._view.night, bool(self._view.eeg)
        off_s, on_s = night.lights_s
        is_dark = off_s is not None and on_s is None
        is_paused = "paused" in night.status.get("cues", {}).values()
        hints = (
            ("q", "quit", True),
            ("x", "resume cues" if is_paused else "pause cues", self._bed.config.cues),
            ("space", "pause", self._bed.source.pacer),
            ("+ -", "speed", self._bed.source.pacer),
            ("c", "channel", self._view.leads),
            ("t", "sensors", self._bed.monitor.inputs.sensors),
            ("s", "spectrogram", has_eeg),
            ("i", "info", True),
            ("n", "note", True),
            ("L", "lights on", True) if is_dark else ("l", "lights off", True),
            ("m", "microstates", has_eeg),
        )
        return [labelled(key, does) for key, does, applies in hints if applies]

    def footer(self, width: int) -> RenderableType:
        """The note that is being typed, or else the usual footer."""
        if self._typed is not None:
            keys = joined([labelled("Enter", "keeps"), labelled("Esc", "drops")], "  ", width // 3)
            note = Text(self._typed + "█", "strong")
            while note.cell_len > max(width - len(keys) - 7, 1):
                note = note[1:]
            return grid([Text("Note:", "key"), note, keys], wide=1)
        note_text, noted_s = self._noted
        if self.clock() - noted_s < _CONFIRMED_S and not (self.is_asking or self.page):
            return Text.assemble(("✓ marked: ", "good"), (note_text, "strong"))
        return super().footer(width)

    async def prepare(self) -> None:
        """Draw the panels one by one and between chunks, so that no stage or cue waits for them."""
        await self._bed.lull()
        for panel, cached in list(self._panels.items()) if self._bed.acts else ():
            if panel != self._signals and cached.refresh():
                await asyncio.sleep(_TURN_S)
                await self._bed.lull()

    def summary(self, width: int) -> Rows:
        """The night's hypnogram and cues, to leave in the terminal at the end."""
        if self._view.night.epochs and width >= _NARROWEST_CHART:
            yield from charts.hypnogram_panel(self._view, width, 7)
            yield from health.cues_panel(self._view, width)

    def body(self, width: int, height: int) -> RenderableType:
        """The panels that fit into the window, or a first start's progress."""
        share = compiled_share()
        if share is not None:
            return Group(*compiling_panel(self._bed, share, width))
        gap = int(height >= _TALL)
        has_sidebar = gap and width >= _WIDE
        bars = [self._place(health.cues_bar, size=1)] if self._bed.config.cues else []
        if {Role.AIRFLOW, Role.EFFORT, Role.SPO2} & set(self._view.roles.values()):
            bars.insert(0, self._place(readings.breathing_bar, size=1))
        if not has_sidebar:
            bars.append(self._place(health.status_bar, size=1))
        bars.append(self._place(health.outputs_bar, size=1))
        rows = height - 6 - len(bars) - 4 * gap
        has_charts = rows >= 2 and width >= _NARROWEST_CHART
        middle = [split("column", self._charts(rows, gap) if has_charts else [], gap)]
        if has_sidebar:
            middle.append(split("column", self._sidebar(rows), gap, size=_SIDEBAR))
        parts = [
            blank(0),
            split("row", self._readings(width), 2, size=6 + gap),
            split("row", middle, 3, visible=rows > 0),
            split("column", bars, size=len(bars)),
        ]
        return split("column", parts, gap)

    def _readings(self, width: int) -> list[Layout]:
        shares: dict[Panel, int] = {readings.stage_panel: 35}
        if not self._view.eeg and width >= 54:
            shares = {readings.stage_panel: width - 26, readings.heart_panel: 24}
        elif width >= 104:
            shares = {readings.stage_panel: 42, readings.bands_panel: 28}
            shares |= {readings.heart_panel: 21, readings.waves_panel: 21}
        elif width >= 74:
            shares |= {readings.bands_panel: 19, readings.heart_and_waves_panel: 20}
        elif width >= 54:
            shares |= {readings.heart_and_waves_panel: 20}
        return [self._place(panel, ratio=share) for panel, share in shares.items()]

    def _charts(self, rows: int, gap: int) -> list[Layout]:
        night = 7 if rows >= 11 or rows == 7 else min(3 + bool(self._view.night.reference), rows)
        hypnogram = self._place(charts.hypnogram_panel, size=night)
        signals = self._place(self._signals, ratio=1 if self._spectrogram_first else 5)
        rows -= night + gap
        if rows < 3:
            return [hypnogram]
        if rows < 12 and not (self._spectrogram_first and self._view.eeg):
            return [hypnogram, signals]
        if not self._view.eeg:
            has_heart = {Role.ECG, Role.PULSE} & set(self._view.roles.values())
            size = rows // (3 if self._bed.monitor.inputs.sensors else 2)
            rate = self._place(charts.heart_rate_panel, size=size)
            return [hypnogram, rate, signals] if has_heart else [hypnogram, signals]
        places = [hypnogram, self._place(charts.spectrogram_panel, ratio=3)]
        return [*places, signals] if rows >= 12 else places

    def _sidebar(self, rows: int) -> list[Layout]:
        sleep = 12 if rows >= 30 else 8
        links = min(len(list(health.links_panel(self._view, _SIDEBAR, rows))), 7)
        channels = max(min(len(self._view.roles) + 1, rows - sleep - links - 9), 3)
        return [
            self._place(readings.sleep_panel, size=sleep),
            self._place(health.channels_panel, size=channels),
            self._place(health.links_panel, size=links),
            self._place(health.log_panel, visible=rows - sleep - channels - links >= 5),
        ]

    def _place(self, panel: Panel, **options: Any) -> Layout:
        if panel not in self._panels:
            draw = partial(panel, self._view)
            self._panels[panel] = CachedPanel(self.console, draw, partial(self._version, panel))
        return Layout(self._panels[panel], **options)

    def _version(self, panel: Panel) -> object:
        """A value that changes whenever what the panel shows may have."""
        night = self._view.night
        of_epochs = night.revision, self._bedside.absence, self._view.chosen
        if panel in (self._signals, health.cues_bar):
            return object()
        if panel is readings.stage_panel and self._bedside.absence != "STALE":
            return of_epochs, night.estimate.get("stage")
        return (of_epochs, self.moment()) if panel in _OF_SECONDS else of_epochs

    def _note(self, text: str) -> None:
        if text.strip():
            self._tell("note", text=text)
            self._noted = text, self.clock()

    def _tell(self, command: str, **arguments: object) -> None:
        self._bed.commands.obey({"command": command, **arguments}, "terminal")

    def _help(self, width: int) -> Rows:
        cues = [("x", "pause all cues, or let them go on")] if self._bed.config.cues else []
        yield from glossary("Keys", width, [*cues, *HELP])
        yield from ("", heading("Signs", width), paragraph(_SIGNS, "dim"))

    def _details(self, width: int) -> Rows:
        """Everything that a small window has no room for, uncut."""
        view, narrow = self._view, min(width, 64)
        for own_width, section in (
            (width, health.cues_panel(view, width)),
            (width, health.messages_panel(view, width)),
            (width, health.links_panel(view, width, 0)),
            (narrow, health.channels_panel(view, narrow, 0)),
            (width, health.entries_panel(view, width)),
            (narrow, readings.sleep_panel(view, narrow, 0)),
            (narrow, readings.heart_panel(view, narrow, 0)),
            (narrow, readings.patterns_panel(view, narrow)),
        ):
            if rows := list(section):
                yield Constrain(Group(*rows, ""), own_width)
