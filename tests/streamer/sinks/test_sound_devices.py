"""Choosing among the devices that other systems list, by sounddevice's own matching of names."""

import pytest

from processors.errors import InputError
from streamer.sinks.sound.devices import find_again, find_device, load_sounddevice


def listed(*names, hosts=None):
    return [
        {"name": name, "index": at, "hostapi": hosts[at] if hosts else 0, "max_output_channels": 2}
        for at, name in enumerate(names)
    ]


@pytest.mark.parametrize(
    ("name", "index"),
    [(None, 3), ("usb", 3), ("Speakers (USB)", 3), ("usb MME", 0), ("1", 1), ("Speakers", 2)],
)
def test_on_windows_a_name_or_the_default_means_wasapi(name, index, monkeypatch):
    try:
        sounddevice = load_sounddevice()
    except InputError:
        pytest.skip("PortAudio is missing")
    devices = listed(*["Speakers (USB)"] * 2, "Speakers", "Speakers (USB)", hosts=[0, 1, 2, 2])
    names = {"MME": 0, "Windows DirectSound": 1, "Windows WASAPI": 3}
    hosts = [{"name": host, "default_output_device": at} for host, at in names.items()]

    def query_devices(device=None, kind=None):
        return devices[sounddevice._get_device_id(device, kind, True)] if kind else devices

    monkeypatch.setattr(sounddevice, "query_devices", query_devices)
    monkeypatch.setattr(sounddevice, "query_hostapis", lambda at=slice(None): hosts[at])
    assert find_device(name, "output", "key")["index"] == index


@pytest.mark.parametrize(
    ("earlier", "present", "index"),
    [
        (["HDMI", "USB (hw:1,0)"], ["USB (hw:2,0)", "HDMI"], 0),
        (["HDMI", "USB"], ["HDMI", "Built-in"], None),
        (["USB (hw:1,0)", "USB (hw:2,0)"], ["USB (hw:2,0)"], 0),
        (["USB (hw:1,0)", "USB (hw:2,0)"], ["USB (hw:1,0)"], None),
        (["USB", "USB"], ["USB"], None),
        (["USB", "USB"], ["HDMI", "USB", "USB"], 2),
    ],
)
def test_the_second_device_is_found_again_and_not_its_twin(earlier, present, index):
    earlier = listed(*earlier)
    found = find_again(earlier[1], earlier, listed(*present))
    assert (found and found["index"]) == index
