"""Where the panels go in a window of any size."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from streamer.screen.bedside import charts, health, readings
from streamer.screen.bedside.scene import Scene
from streamer.screen.lines import Line

Panel: TypeAlias = Callable[[Scene, int, int], list[Line]]

_GAP = 2
_SIDEBAR = 38
_WIDE, _TALL = 132, 36


@dataclass(frozen=True)
class Place:
    panel: Panel
    left: int
    top: int
    width: int
    height: int


def arrange(
    scene: Scene, signals: Panel, width: int, height: int, *, spectrogram_first: bool
) -> list[Place]:
    """What has no room is left out, the least needed first."""
    roomy = height >= _TALL - 3
    sidebar = roomy and width >= _WIDE
    gap = int(roomy)
    top = min(7 if roomy else 6, height)
    places = _across(_readings(width), gap, top)
    y = gap + top + gap
    bars = min(1 if sidebar else 2, max(height - y, 0))
    bottom = height - bars
    places.append(
        Place(health.outputs_bar if sidebar else health.status_bar, 0, bottom, width, bars)
    )
    bottom -= gap
    if sidebar:
        width -= _SIDEBAR + _GAP + 1
        places += _down(_sidebar(scene, bottom - y), width + _GAP + 1, y, _SIDEBAR, gap)
    main = _charts(scene, signals, bottom - y, gap, spectrogram_first)
    return [place for place in places + _down(main, 0, y, width, gap) if place.height > 0]


def _readings(width: int) -> list[tuple[Panel, int]]:
    shares: dict[Panel, int] = {readings.stage_panel: 35}
    if width >= 140:
        shares |= {readings.bands_panel: 28, readings.heart_panel: 21, readings.patterns_panel: 55}
    elif width >= 74:
        shares |= {readings.bands_panel: 19, readings.heart_and_rem_panel: 20}
    elif width >= 54:
        shares |= {readings.heart_and_rem_panel: 20}
    room = width - _GAP * (len(shares) - 1)
    widths = [room * share // sum(shares.values()) for share in shares.values()]
    widths[0] += room - sum(widths)
    return list(zip(shares, widths, strict=True))


def _charts(
    scene: Scene, signals: Panel, rows: int, gap: int, spectrogram_first: bool
) -> list[tuple[Panel, int]]:
    night = 7 if rows >= 11 or 7 <= rows < 8 else min(4, rows)
    panels: list[tuple[Panel, int]] = [(charts.hypnogram_panel, night)] if night >= 2 else []
    rows -= night + gap
    if not scene.eeg:
        return [*panels, (signals, min(rows, 14))] if rows >= 3 else panels
    if rows < 12:
        last = charts.spectrogram_panel if spectrogram_first else signals
        return [*panels, (last, rows)] if rows >= 3 else panels
    if rows >= 22 and scene.bed.config.microstates.enabled:
        rows -= 2 + gap
        microstates: list[tuple[Panel, int]] = [(charts.microstates_panel, 2)]
    else:
        microstates = []
    spectrogram = min(rows * 2 // 3 if spectrogram_first else rows // 3 + 1, 31)
    panels += [(charts.spectrogram_panel, spectrogram), *microstates]
    return [*panels, (signals, rows - spectrogram - gap)]


def _sidebar(scene: Scene, rows: int) -> list[tuple[Panel, int]]:
    links = min(len(health.links_panel(scene, _SIDEBAR, 0)), 7)
    sleep = 12 if rows >= 30 else 8
    channels = max(min(len(scene.bed.monitor.montage.leads) + 1, rows - sleep - links - 9), 3)
    panels: list[tuple[Panel, int]] = [
        (readings.sleep_panel, sleep),
        (health.channels_panel, channels),
        (health.links_panel, links),
    ]
    rest = rows - sum(height + 1 for _, height in panels)
    return [*panels, (health.log_panel, rest)] if rest >= 2 else panels


def _across(panels: list[tuple[Panel, int]], top: int, height: int) -> list[Place]:
    places, left = [], 0
    for panel, width in panels:
        places.append(Place(panel, left, top, width, height))
        left += width + _GAP
    return places


def _down(
    panels: list[tuple[Panel, int]], left: int, top: int, width: int, gap: int
) -> list[Place]:
    places = []
    for panel, height in panels:
        places.append(Place(panel, left, top, width, height))
        top += height + gap
    return places
