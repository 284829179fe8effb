"""The `[screen]` section."""

from streamer.settings import Section


class ScreenSettings(Section):
    bell: bool = False
