import numpy as np
import pytest
import torch
from scipy import stats

from lrao_pl import Harmonics
from lrao_pl.baselines import SupervisedDetector

SIGNAL, WINDOW, SNR_DB = Harmonics(0.2), 32, -6
NOISE, TEST = np.random.default_rng(0).normal(size=(2, 1000, WINDOW))


@pytest.fixture(scope="module")
def detector():
    return SupervisedDetector(SIGNAL, WINDOW, SNR_DB).fit(NOISE)


def test_it_comes_near_the_optimum_in_white_gaussian_noise(detector):
    power = 10 ** (SNR_DB / 10)
    phases = np.random.default_rng(1).uniform(0, 2 * np.pi, (len(TEST), 1))
    waves = np.sqrt(2 * power) * np.cos(2 * np.pi * 0.2 * np.arange(WINDOW) + phases)
    wins = stats.mannwhitneyu(detector.statistic(TEST + waves), detector.statistic(TEST)).statistic
    assert wins / len(TEST) ** 2 == pytest.approx(1 - np.exp(-WINDOW * power / 4) / 2, abs=0.04)


def test_p_values_are_uniform_and_end_where_the_held_out_windows_do(detector):
    assert stats.kstest(detector.p_value(TEST), "uniform").statistic < 0.12
    loud = 3 * np.cos(2 * np.pi * 0.2 * np.arange(WINDOW))
    assert detector.p_value(loud) == pytest.approx([1 / 201])


def test_a_seed_repeats_the_fit_and_leaves_the_global_generator_alone(detector):
    state = torch.get_rng_state()
    with torch.no_grad():
        again = SupervisedDetector(SIGNAL, WINDOW, SNR_DB).fit(NOISE)
    np.testing.assert_array_equal(again.statistic(TEST), detector.statistic(TEST))
    assert torch.equal(state, torch.get_rng_state())


@pytest.mark.parametrize(("option", "cause"), [({"snr_db": np.nan}, "SNR"), ({"seed": -1}, "seed")])
def test_bad_options_are_refused(option, cause):
    with pytest.raises(ValueError, match=cause):
        SupervisedDetector(SIGNAL, **option)
