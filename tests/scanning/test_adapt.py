import numpy as np
import pytest

from lrao_pl import Harmonics, LRaoWarning, Monitor
from lrao_pl.detector import model_of
from lrao_pl.scanning.scan import Scan
from lrao_pl.scanning.settings import Settings


def drifting(windows):
    """The fixtures' noise with its pole moving from 0.5 to -0.5 as its level grows fourfold."""
    progress = np.linspace(0, 1, 64 * windows)
    samples = 4**progress * np.random.default_rng(1).standard_t(5, len(progress))
    for index in range(1, len(samples)):
        samples[index] += (0.5 - progress[index]) * samples[index - 1]
    return 3 + samples


def p_values(detector, samples, **settings):
    """Of each window in turn, and the number of updates."""
    scan = Scan(model_of(detector), Settings(pfa=1e-90, hop=64, **settings), None, lambda message: None)
    scan.feed(samples)
    return np.exp(-scan.tally.timeline.peaks), scan.tally.updates


def test_adapting_holds_the_false_alarms_that_drift_upsets(paper):
    samples = drifting(1000)
    assert np.mean(p_values(paper, samples)[0][500:] < 0.05) > 0.12
    assert 0.025 < np.mean(p_values(paper, samples, adapt=True)[0][500:] < 0.05) < 0.1


@pytest.mark.parametrize("search", [None, (9, 11.5)])
def test_a_faint_lasting_signal_is_not_learned_away(either, noise, burst, search):
    # So faint that it is often missed: learning from the windows that pass would take it for noise.
    samples = burst(noise(64 * 250, 2), 0, 64 * 250, {1: (1.3, 0)})
    fixed, _ = p_values(either, samples, search=search)
    adapted, updates = p_values(either, samples, search=search, adapt=True)
    assert updates == 4 and 0.3 < np.mean(fixed < 0.05) < 0.95
    assert np.mean(adapted[150:] < 0.05) > 0.7 * np.mean(fixed[150:] < 0.05)


def test_a_lasting_offset_is_not_taken_for_the_new_centre(paper, noise):
    detector, samples = paper.retarget(np.ones(64)), noise(64 * 300, 3) + 0.8
    p, updates = p_values(detector, samples, adapt=True, one_sided=True)
    assert updates == 5 and np.mean(p[200:] < 0.05) > 0.6


def test_nothing_is_learned_from_a_loud_signal(either, noise, burst):
    samples = burst(noise(64 * 200, 4), 0, 64 * 200, {1: (8, 0)}, cycles=0.102)
    p, updates = p_values(either, samples, adapt=True)
    assert updates == 0 and p.max() < 1e-6


def test_adapting_leaves_the_detector_as_it_was(paper, noise):
    windows = noise(64 * 100, 5).reshape(-1, 64)
    before = paper.statistic(windows)
    assert p_values(paper, 1.5 * windows.ravel(), adapt=True)[1] == 1
    np.testing.assert_array_equal(paper.statistic(windows), before)


def test_noise_that_cannot_be_learned_warns_and_the_scan_goes_on(paper):
    samples = np.where(np.random.default_rng(0).random(64 * 100) < 0.3, 4.0, 3.0)
    monitor = Monitor(paper, adapt=True, hop=64)
    with pytest.warns(LRaoWarning) as caught:
        monitor.feed(samples)
    assert any("update was skipped" in str(warning.message) for warning in caught)
    assert monitor.expected_events == pytest.approx(100 * 1e-4, rel=0.02)


def test_a_signal_that_fills_the_window_is_refused(paper):
    with pytest.raises(ValueError, match="at most 16 shapes"):
        Monitor(paper.retarget(Harmonics(0.04, 9)), adapt=True)
