"""What is drawn is the filtered signal's extremes, however it came."""

import numpy as np
import pytest
from scipy import signal

from processors.dsp.filters import Passband
from processors.frontend.display import DisplayFilter
from processors.frontend.montage import ChannelSettings, choose_montage
from processors.frontend.track import FilterSettings
from processors.signals import ChannelInfo, Chunk, Role, StreamInfo
from streamer.night.marks import extremes
from streamer.web.signals import RecentSignal
from streamer.web.tracing import Tracer
from tests.support.served import columns

RATE_HZ = 200
STREAM = StreamInfo("amp", RATE_HZ, (ChannelInfo("C4", "mV"), ChannelInfo("M1", "uV")))
LEADS = choose_montage([STREAM], ChannelSettings()).leads
TIMES_S = np.arange(70 * RATE_HZ) / RATE_HZ
SAMPLES = np.random.default_rng(0).normal(size=(len(TIMES_S), 2)) * [0.03, 10] + [5, 0]


def usual(leads):
    settings = FilterSettings(mains_hz="off")
    return [(lead, DisplayFilter.usual(lead.role, settings)) for lead in leads]


def traced(parts, start_s=30.0, column_s=0.05):
    tracer = Tracer(usual(LEADS), start_s, column_s, live=True)
    chunks = [Chunk("amp", SAMPLES[part], TIMES_S[part]) for part in parts]
    strokes = [s for chunk in chunks for s in tracer.trace([chunk], start_s + 30, settled_s=0)]
    assert strokes[0].first == round(start_s / column_s)
    return np.concatenate([columns(stroke) for stroke in strokes])[: round(30 / column_s)]


@pytest.mark.parametrize("samples_a_column", [0.3, 1, 2.5, 40])
def test_a_column_holds_the_extremes_of_the_line_through_the_samples(samples_a_column):
    samples = SAMPLES[:201, 1]
    edges = np.arange(200 // samples_a_column + 1) * samples_a_column
    for column, found in enumerate(extremes(samples, edges).T):
        left, right = edges[column : column + 2]
        points = [left, right, *range(int(np.ceil(left)), int(right) + 1)]
        line = np.interp(points, np.arange(201), samples)
        assert found == pytest.approx([line.min(), line.max()])


def test_a_page_is_the_derived_lead_in_microvolts_as_if_filtered_all_night():
    lead_uv = SAMPLES[:, 0] * 1000 - SAMPLES[:, 1]
    for order, edge_hz, kind in ((1, 0.3, "highpass"), (2, 35, "lowpass")):
        sections = signal.butter(order, edge_hz, kind, fs=RATE_HZ, output="sos")
        lead_uv = signal.sosfilt(sections, lead_uv)
    windows = np.lib.stride_tricks.sliding_window_view(lead_uv[30 * RATE_HZ :], 11)[:6000:10]

    page = traced([slice(None)])

    np.testing.assert_allclose(page, np.c_[windows.min(1), windows.max(1)], atol=0.1)


def test_a_stored_page_has_zero_phase_up_to_its_edges_and_a_gap_spoils_only_its_borders():
    lead_uv = SAMPLES[:, 0] * 1000 - SAMPLES[:, 1]
    for edge_hz, kind in ((0.3, "highpass"), (35, "lowpass")):
        lead_uv = signal.filtfilt(*signal.butter(2, edge_hz, kind, fs=RATE_HZ), lead_uv)
    windows = np.lib.stride_tricks.sliding_window_view(lead_uv[30 * RATE_HZ :], 11)[:6000:10]
    parts = slice(0, 40 * RATE_HZ), slice(45 * RATE_HZ, None)
    chunks = [Chunk("amp", SAMPLES[part], TIMES_S[part]) for part in parts]

    (stroke,) = Tracer(usual(LEADS), 30, 0.05, live=False).trace(chunks, 60, settled_s=73)

    errors_uv = abs(columns(stroke)[:600] - np.c_[windows.min(1), windows.max(1)])
    assert np.isnan(errors_uv[203:299]).all()
    assert errors_uv[np.r_[:100, 400:600]].max() < 0.1
    assert errors_uv[np.r_[:195, 305:600]].max() < 5  # beside an offset of 5,000 µV


def test_a_band_that_the_user_has_set_shapes_the_traces():
    settings = FilterSettings(50, eeg=Passband(0.5, 40), eog=Passband(0.1, 20, order=6))
    assert [DisplayFilter.usual(role, settings) for role in (Role.EEG, Role.EOG, Role.ECG)] == [
        DisplayFilter(0.5, 40, 50, order=1),
        DisplayFilter(0.1, 20, 50, order=6),
        DisplayFilter(0.3, 70, 50, order=1),
    ]


def test_any_split_of_the_samples_gives_the_same_page():
    parts = [slice(first, first + 37) for first in range(0, len(TIMES_S), 37)]
    np.testing.assert_allclose(traced(parts), traced([slice(None)]), atol=1e-3)


def test_a_gap_stays_empty_and_moves_nothing():
    page = traced([slice(0, 40 * RATE_HZ), slice(45 * RATE_HZ, None)])
    empty_s = 30 + 0.05 * np.flatnonzero(np.isnan(page[:, 0]))
    assert (empty_s[0], empty_s[-1]) == pytest.approx((40.1, 44.9), abs=0.06)


def test_only_the_last_minutes_are_kept_and_a_reader_learns_what_it_missed():
    recent = RecentSignal([STREAM], 0.0)
    for second in range(3600):
        recent.add(Chunk("amp", SAMPLES[:RATE_HZ], TIMES_S[:RATE_HZ] + second))
    assert 310 < len(recent.held()) < 400
    assert recent.first_s == pytest.approx(recent.held()[0].times_s[0], abs=0.01)
    assert [chunk.times_s[0] for chunk in recent.since(3598)] == [3598, 3599]
    assert recent.since(100) is None


def test_slow_sensors_keep_their_levels_and_an_oximeter_without_a_reading_leaves_a_gap():
    stream = StreamInfo("slow", 1.0, (ChannelInfo("SpO2", ""), ChannelInfo("Battery", "V")))
    samples = np.tile([0.95, 3.7], (70, 1))
    samples[40:45, 0] = 0
    sensors = choose_montage([stream], ChannelSettings()).sensors
    tracer = Tracer(usual(sensors), 30, 0.5, live=True)

    strokes = tracer.trace([Chunk("slow", samples, np.arange(70.0))], 60, settled_s=0)

    spo2, battery = (columns(stroke)[:60] for stroke in strokes)
    is_gap = np.isnan(spo2[:, 0])
    assert 30 + 0.5 * np.flatnonzero(is_gap)[[0, -1]] == pytest.approx([39.5, 44], abs=0.5)
    np.testing.assert_allclose(spo2[~is_gap], 95, rtol=1e-6)
    np.testing.assert_allclose(battery, 3.7, rtol=1e-6)
