import numpy as np
import pytest
import torch

from lrao_pl import Harmonics, Monitor
from lrao_pl.detector import model_of
from lrao_pl.scanning.scan import Scan
from lrao_pl.scanning.search import Search, SearchLaw, frequency_grid
from lrao_pl.scanning.settings import Settings


def test_the_fundamental_is_found_between_grid_points_and_no_subharmonic_wins(either, noise, burst):
    signals = [
        (0.1337, {1: (7, 0)}),  # Also the second harmonic of 6.7 Hz, and the third of 4.5 Hz.
        (0.0962, {1: (40, 1)}),
        (0.0611, {1: (4, 0), 2: (7, 1), 3: (4, 2)}),  # Its second harmonic is the strongest.
        (0.1209, {1: (4, 2), 2: (4, 0), 3: (4, 1)}),
    ]
    samples = noise(4096, 1)
    for index, (cycles, harmonics) in enumerate(signals):
        burst(samples, 1024 * index + 256, 1024 * index + 512, harmonics, cycles)
    events = Monitor(either, search=(4, 15), pfa=1e-4, hop=64).feed(samples)
    assert [event.frequency for event in events] == pytest.approx([100 * f for f, _ in signals], abs=0.2)
    assert [e.amplitudes[0] for e in events] == pytest.approx([h[1][0] for _, h in signals], abs=1.3)


def test_false_alarms_hold_on_noise(robust, noise):
    scan = Scan(model_of(robust), Settings(pfa=1e-30, hop=64, search=(4, 15)), None, pytest.fail)
    scan.feed(noise(2048 * 64, 2))
    p = np.exp(-scan.tally.timeline.peaks)
    assert 0.025 < np.mean(p < 0.05) < 0.1
    assert 0.003 < np.mean(p < 0.01) < 0.02


def test_the_law_reaches_past_the_draws_that_set_it(paper):
    model, generator = model_of(paper), torch.Generator().manual_seed(1)
    search = Search(model, frequency_grid(model, 4, 15, 100))
    law = SearchLaw(model, search)
    best = search.surprisals(model.calibrated.surrogate(60_000, generator)).max(1)
    for pfa in (0.05, 1e-3):
        assert 0.4 < np.mean(best > -np.log(law.single_pfa(pfa))) / pfa < 1.1
    assert np.all(np.diff(law(np.geomspace(0.5, 1e5, 200))) > 0)


def test_a_grid_over_the_limit_is_refused(paper, noise):
    long = paper.retarget(Harmonics(10.0, 3, 100.0), 4096, noise(40_000, 3))
    with pytest.raises(ValueError, match=r"needs 2,705 frequencies, and the limit for this detector is 341"):
        Monitor(long, search=(4, 15))
