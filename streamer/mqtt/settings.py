"""The `[mqtt]` section."""

from streamer.settings import Section


class MqttSettings(Section):
    url: str = "embedded"
