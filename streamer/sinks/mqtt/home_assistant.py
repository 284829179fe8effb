"""Home Assistant's MQTT discovery: a bed as one device."""

import json
import re
import zlib
from importlib.metadata import version
from typing import Any

from processors.signals import EPOCH_S, STAGES, UNKNOWN, Role
from streamer.config.bed import Config
from streamer.events.event import Event
from streamer.sinks.mqtt.messages import Message, event_topic

_EXPIRE_AFTER_S = round(3 * EPOCH_S)
_HEART_SENSORS = {
    "hr_bpm": ("Heart rate", "bpm", "mdi:heart-pulse"),
    "rmssd_5min_ms": ("HRV (RMSSD over 5 min)", "ms", "mdi:heart-flash"),
}


class Discovery:
    """The messages that describe a bed to Home Assistant; none unless the config asks for them."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._status: Event | None = None
        self.level = config.bed
        """What stands for the bed in its topics."""
        self.birth_topic = f"{config.mqtt.discovery_prefix}/status"

    def update(self, status: Event) -> list[Message]:
        """The device, if this status changes it."""
        before, self._status = self._status, status
        return [] if before and before["channels"] == status["channels"] else self.messages()

    def answer(self, topic: str, payload: bytes) -> list[Message]:
        """The device, if this message says that Home Assistant has started."""
        return self.messages() if (topic, payload) == (self.birth_topic, b"online") else []

    def messages(self) -> list[Message]:
        """The device, as of the last status."""
        settings, status = self._config.mqtt, self._status
        if not (settings.home_assistant and status):
            return []
        bed, live = self._config.bed, status["live"]
        # A replay is another device, so that it sets off no automation of the live bed.
        kind = "somnostream" if live else "somnostream-replay"
        node = f"{kind}_{_identifier(bed)}"
        software = version("somnostream")
        device = {
            "device": {
                "identifiers": [node],
                "name": bed if live else f"{bed} (replay)",
                "model": "somnostream",
                "sw_version": software,
            },
            "origin": {"name": "somnostream", "sw_version": software},
            **self._availability(live),
            "components": {
                key: {**entity, "unique_id": f"{node}_{key}"}
                for key, entity in self._entities(status).items()
            },
        }
        # The bed has a level to itself, so that a broker's access rules can name it.
        topic = f"{settings.discovery_prefix}/device/{_identifier(bed)}/{kind}/config"
        return [Message(topic, json.dumps(device).encode(), qos=1, retain=live)]

    def _availability(self, live: bool, also: str = "true") -> dict[str, str]:
        state = f"'online' if value_json.state == 'online' and {also} else 'offline'"
        return {
            "availability_topic": event_topic(self.level, "status"),
            "availability_template": _template(state, live),
        }

    def _entities(self, status: Event) -> dict[str, dict[str, Any]]:
        live = status["live"]
        # The topics also carry last night's retained stage.
        tonight = f"value_json.night == {_literal(status['night'])}"

        def entity(platform: str, name: str, kind: str, value: str, **more: Any) -> dict[str, Any]:
            return {
                "platform": platform,
                "name": name,
                "state_topic": event_topic(self.level, kind),
                "value_template": _template(value, live),
                **({"expire_after": _EXPIRE_AFTER_S} if "sensor" in platform else {}),
                **more,
            }

        stage = f"value_json.stage if {tonight} and value_json.stage != '{UNKNOWN}' else None"
        options = [*STAGES, "NREM"]
        entities = {
            "stage": entity(
                "sensor", "Sleep stage", "stage", stage, device_class="enum", options=options
            )
        }
        hearts = [role for role in (Role.ECG, Role.PULSE) if role in status["channels"].values()]
        for field, (name, unit, icon) in _HEART_SENSORS.items():
            if hearts:
                entities[field] = entity(
                    *("sensor", name, "hrv", f"value_json.{field} if {tonight} else None"),
                    unit_of_measurement=unit,
                    state_class="measurement",
                    suggested_display_precision=0,
                    icon=icon,
                    **self._availability(live, f"'{hearts[0]}' in value_json.channels.values()"),
                )
        for label in (label for label, role in status["channels"].items() if role != Role.OTHER):
            # An empty result is ignored, which lets the channels share a topic.
            ours = f"{tonight} and value_json.channel == {_literal(label)}"
            problem = f"('OFF' if value_json.ok else 'ON') if {ours} else ''"
            entities[f"quality_{_identifier(label)}"] = entity(
                *("binary_sensor", f"Signal {label}", "quality", problem),
                device_class="problem",
                entity_category="diagnostic",
                # Home Assistant keeps the entity of a channel that a later night lacks.
                **self._availability(live, f"{_literal(label)} in value_json.channels"),
            )
        if names := [rule.name for rule in self._config.rules()]:
            alert = (
                "dict(event_type=value_json.name ~ ' ' ~ value_json.state, "
                "message=value_json.message, expires=value_json.expires)"
            )
            entities["alert"] = entity(
                *("event", "Alert", "alert", f"{alert} | tojson if {tonight} else ''"),
                event_types=[f"{n} {state}" for n in names for state in ("raised", "cleared")],
                qos=1,
            )
        if self._config.commands.mqtt and self._config.cues:
            state = "'OFF' if 'paused' in value_json.cues.values() else 'ON'"
            entities["cues"] = entity(
                *("switch", "Cues", "status", state),
                command_topic=event_topic(self.level, "command"),
                payload_on=json.dumps({"command": "resume_cues", "sender": "Home Assistant"}),
                payload_off=json.dumps({"command": "pause_cues", "sender": "Home Assistant"}),
                state_on="ON",
                state_off="OFF",
                icon="mdi:volume-high",
            )
        return entities


def _template(value: str, live: bool) -> str:
    """A rehearsal may have had the topics before a live bed. An empty result changes no entity."""
    return f"{{{{ ({value}) if {'' if live else 'not '}value_json.live else '' }}}}"


def _identifier(name: str) -> str:
    """Only the characters that Home Assistant allows, and still one for each name."""
    plain = re.sub(r"[^A-Za-z0-9_-]", "_", name)
    return plain if plain == name else f"{plain}_{zlib.crc32(name.encode()):08x}"


def _literal(text: str) -> str:
    """Others' text as a string of the template language."""
    return json.dumps(text, ensure_ascii=False)
