import tracemalloc

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import stats

from lrao_pl import Harmonics, LRaoDetector, LRaoWarning, Monitor
from lrao_pl.scanning.timeline import Timeline


def events_of(detector, samples, **settings):
    monitor = Monitor(detector, **settings)
    return monitor.feed(samples) + monitor.close()


def test_a_burst_is_one_event_with_its_amplitudes_and_phases(either, noise, burst):
    samples = burst(noise(6000, 1), 3000, 3400, {1: (6, 0.5), 3: (3, -2)})
    (event,) = events_of(either, samples, pfa=1e-7)
    assert 30 - 0.64 < event.start <= 30.2 and 33.8 <= event.end < 34 + 0.64
    assert 30 < event.time < 34 and event.frequency == pytest.approx(10)
    assert event.amplitudes == pytest.approx((6, 0, 3), abs=1)
    for order, phase in ((1, 0.5), (3, -2)):
        error = event.phases[order - 1] - phase - 2 * np.pi * order * 10 * event.time
        assert np.cos(error) > 0.95


@pytest.mark.parametrize("hop", [7, 16, 64])
def test_events_are_the_runs_of_the_detectors_own_hits(either, noise, hop):
    samples = noise(8000, 2)
    samples[1000:1100] = np.nan
    windows = sliding_window_view(samples, 64)[::hop]
    whole = ~np.isnan(windows).any(1)
    starts, p = hop * np.flatnonzero(whole), either.p_value(windows[whole])
    hits = np.flatnonzero(p < 0.03)
    runs = np.split(hits, np.flatnonzero(np.diff(starts[hits]) > 64) + 1)
    peaks = [run[p[run].argmin()] for run in runs]

    events = events_of(either, samples, pfa=0.03, hop=hop)
    expected = [
        (starts[run[0]], starts[peak] + 32, starts[run[-1]] + 64)
        for run, peak in zip(runs, peaks, strict=True)
    ]
    np.testing.assert_allclose([(e.start, e.time, e.end) for e in events], np.array(expected) / 100)
    np.testing.assert_allclose([e.p_value for e in events], p[peaks], rtol=1e-3)
    np.testing.assert_allclose([e.statistic for e in events], stats.chi2.isf(p[peaks], 6), rtol=1e-3)


@pytest.mark.parametrize("settings", [{"hop": 5}, {"search": (9, 11), "hop": 48}, {"adapt": True, "hop": 24}])
def test_any_chunking_gives_the_same_bits(either, noise, burst, settings):
    samples = burst(noise(8000 if "adapt" in settings else 3000, 3), 1500, 1700, {1: (4, 0)})
    samples[700:720] = np.nan
    cuts = np.sort([0, 1, 2, 2, 63, 64, 65, *np.random.default_rng(0).integers(0, len(samples), 15)])
    monitor = Monitor(either, pfa=0.03, **settings)
    events = [event for piece in np.split(samples, cuts) for event in monitor.feed(piece)] + monitor.close()
    assert events and events == events_of(either, samples, pfa=0.03, **settings)


def test_an_event_is_returned_by_the_first_sample_that_proves_it_over(robust, noise, burst):
    samples = burst(noise(1200, 4), 500, 700, {1: (8, 0)})
    (event,) = events_of(robust, samples, pfa=1e-7)
    # A hit in the window that starts where the event ends would still have joined it.
    proof = round(event.end * 100) + 64
    monitor = Monitor(robust, pfa=1e-7)
    assert monitor.feed(samples[: proof - 1]) == []
    assert monitor.feed(samples[proof - 1]) == [event]
    assert monitor.close() == []


@pytest.mark.parametrize("hop", [4, 64])
def test_noise_gives_the_events_per_hour_that_were_asked_for(robust, noise, hop):
    monitor = Monitor(robust, alarms_per_hour=360, hop=hop)
    found = len(monitor.feed(noise(120_000, 5)))
    assert monitor.expected_events == pytest.approx(120, rel=0.02)
    assert 80 < found < 170


def test_one_sided_finds_only_the_positive_chirp(matched, chirp, noise):
    samples = noise(4000, 6)
    samples[971:1035] += 3 * chirp
    samples[2969:3033] -= 3 * chirp
    up, down = events_of(matched, samples, pfa=1e-9)
    assert (up.time, down.time) == (1003, 3001)
    assert up.amplitudes + down.amplitudes == pytest.approx((3, -3), rel=0.25)
    (event,) = events_of(matched, samples, pfa=1e-9, one_sided=True)
    assert event.time == up.time and event.frequency is None and event.phases == ()
    assert event.p_value == pytest.approx(stats.norm.sf(event.statistic), rel=1e-6)


def test_one_sided_events_come_as_often_as_expected(matched, noise):
    monitor = Monitor(matched, pfa=0.003, one_sided=True)
    found = len(monitor.feed(noise(30_000, 7)))
    assert monitor.expected_events > 50 and 0.6 < found / monitor.expected_events < 1.6


def test_a_dropout_is_no_event(either, noise):
    samples = noise(1280, 8)
    samples[128:1152] = -40
    monitor = Monitor(either, hop=64, pfa=1e-6)
    assert monitor.feed(samples) + monitor.close() == []
    assert monitor.expected_events == pytest.approx(4e-6, rel=0.05)


@pytest.mark.parametrize("factor", [0.2, 5])
def test_a_changed_level_warns_once(paper, noise, factor):
    samples = noise(16_000, 9)
    samples[4096:] = 3 + factor * (samples[4096:] - 3)
    with pytest.warns(LRaoWarning, match=r"drifted: from 40\.96 s") as caught:
        events_of(paper, samples, hop=64, pfa=1e-30)
    assert len(caught) == 1


def test_memory_does_not_grow_with_the_stream(paper, noise):
    monitor, piece, held = Monitor(paper, hop=64, pfa=1e-30), noise(2**16, 10), []
    tracemalloc.start()
    for _ in range(8):
        monitor.feed(piece)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[-1] - held[1] < piece.nbytes / 4


def test_the_timeline_keeps_each_bins_peak_in_a_fixed_size():
    values, line = np.random.default_rng(0).random(20_000), Timeline()
    values[4000:4100] = np.nan
    for piece in np.array_split(values, 9):
        line.extend(piece)
    assert line.width == 16
    np.testing.assert_array_equal(line.peaks, np.fmax.reduce(values.reshape(-1, 16), 1))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"pfa": 0}, "probability must be positive"),
        ({"pfa": 1}, "below 1"),
        ({"pfa": 0.1, "alarms_per_hour": 1}, "not both"),
        ({"alarms_per_hour": float("nan")}, "per hour must be positive"),
        ({"alarms_per_hour": 5000}, "no threshold gives"),
        ({"hop": 65}, "hop must be 1 to 64"),
        ({"hop": 1.5}, "whole samples"),
        ({"sample_rate": 200}, "200 Hz, but the detector's is 100 Hz"),
        ({"one_sided": True}, "template of one shape"),
        ({"search": (12, 8)}, "LOW < HIGH"),
        ({"search": 5}, "two frequencies"),
        ({"search": (5, 17)}, "Nyquist"),
        ({"search": (1e-4, 10)}, "cannot search at 0.0001 Hz"),
    ],
)
def test_bad_settings_are_refused(robust, settings, cause):
    with pytest.raises(ValueError, match=cause):
        Monitor(robust, **settings)


def test_settings_that_the_detector_cannot_meet_are_refused(matched):
    with pytest.raises(ValueError, match="a template has no frequency"):
        Monitor(matched, search=(0.1, 0.2))
    with pytest.raises(ValueError, match="need a sample rate"):
        Monitor(matched, alarms_per_hour=1)
    with pytest.raises(ValueError, match="not fitted"):
        Monitor(LRaoDetector(Harmonics(0.1)))


def test_bad_samples_are_refused(paper):
    monitor = Monitor(paper)
    for samples, cause in [([1, np.inf], "infinite"), (np.ones((2, 64)), "1-D"), ([1j], "real numbers")]:
        with pytest.raises(ValueError, match=cause):
            monitor.feed(samples)
    monitor.close()
    with pytest.raises(ValueError, match="closed"):
        monitor.feed([1.0])
