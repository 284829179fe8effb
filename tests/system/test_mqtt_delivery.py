"""The real command, a real broker and a real mosquitto_sub."""

import contextlib
import json
import re
import signal
import subprocess

import pytest

from tests.support.mosquitto import HOST, Mosquitto, Subscriber
from tests.support.needs import program
from tests.support.program import PATIENCE_S, Program, wait_until


@pytest.mark.parametrize("embedded", [False, True])
def test_mosquitto_sub_gets_every_stage_of_a_night_at_full_speed(data, tmp_path, embedded):
    (config := tmp_path / "bed.toml").write_text(
        f"hop_s = 30\nmqtt.subscriber_wait_s = {PATIENCE_S}\n"
        "patterns.enabled = false\nmicrostates.enabled = false\n"
    )
    night = [data / "sleep" / "ucddb018.edf", "--speed", "max", "--config", config]
    heard = tmp_path / "heard"

    def subscribe(port):
        command = [program("mosquitto_sub"), "-h", HOST, "-p", str(port), "-t", "somnostream/#"]
        process = subprocess.Popen(command, stdout=stack.enter_context(heard.open("w")))
        stack.enter_context(process)
        stack.callback(process.kill)

    with contextlib.ExitStack() as stack:
        if embedded:
            replay = stack.enter_context(Program("replay", *night, "--mqtt", "embedded:0"))
            subscribe(wait_until(lambda: re.search(r"mosquitto_sub -p (\d+)", replay.err))[1])
        else:
            broker = stack.enter_context(Mosquitto(tmp_path, "allow_anonymous true\nlog_type all"))
            subscribe(broker.port)
            wait_until(lambda: "SUBACK" in broker.log)
            replay = stack.enter_context(Program("replay", *night, "--mqtt", broker.url))
        assert replay.wait() == 0, replay.err
        wait_until(lambda: re.search(r'"offline".*\n', heard.read_text()[-2000:]))
    events = [json.loads(line) for line in heard.read_text().splitlines()]
    assert [event["epoch"] for event in events if event["type"] == "stage"] == list(range(822))
    assert sum(event["type"] == "quality" for event in events) == 822
    assert "warning" not in replay.err


@pytest.mark.parametrize(
    ("how", "reason"), [(signal.SIGINT, "stopped"), (signal.SIGKILL, "connection lost")]
)
def test_however_a_bed_ends_its_status_says_offline(tmp_path, how, reason):
    with (
        Mosquitto(tmp_path) as broker,
        Subscriber(broker.port, "somnostream/+/status") as subscriber,
        Program("demo", "--speed", "1", "--mqtt", broker.url) as demo,
    ):
        subscriber.wait_for(subscriber.events, PATIENCE_S)
        demo.process.send_signal(how)
        assert subscriber.wait_for_offline()["reason"] == reason
