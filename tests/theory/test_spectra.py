import numpy as np
import pytest
import torch
from scipy import linalg, signal

from lrao_pl.theory import autoregression, spectra
from lrao_pl.theory.robust import huber_fit, shrink

POLES = [1, -0.9, 0.4]


def coloured(innovations):
    return torch.from_numpy(signal.lfilter([1], POLES, innovations.ravel()).reshape(innovations.shape))


@pytest.mark.parametrize("length", [32, 33])
def test_the_periodogram_is_scipys(length):
    windows = np.random.default_rng(0).normal(size=(5, length))
    expected = signal.periodogram(windows, detrend=False, return_onesided=False)[1]
    np.testing.assert_allclose(spectra.periodograms(torch.from_numpy(windows)), expected)
    np.testing.assert_allclose(spectra.mean_periodogram(torch.from_numpy(windows)), expected.mean(0))


def test_yule_walker_finds_an_autoregressions_spectrum():
    found = spectra.yule_walker(coloured(np.random.default_rng(0).normal(size=(200, 512))), 2)
    np.testing.assert_allclose(found, abs(signal.freqz(1, POLES, 512, whole=True)[1]) ** 2, rtol=0.06)


def test_a_spectrum_is_left_flat_by_chance_and_follows_a_real_colour():
    white = np.random.default_rng(1).normal(size=(200, 128))
    flat = torch.ones(128, dtype=torch.float64)
    assert spectra.refine_spectrum(flat, spectra.periodograms(torch.from_numpy(white))).std() < 0.02
    truth = abs(signal.freqz([1, 0.5], 1, 128, whole=True)[1]) ** 2 / 1.25
    powers = spectra.periodograms(torch.from_numpy(signal.lfilter([1, 0.5], 1, white)))
    np.testing.assert_allclose(
        spectra.refine_spectrum(spectra.refine_spectrum(flat, powers), powers), truth, rtol=0.15
    )


def test_shrink_keeps_a_lone_strong_coefficient_and_a_run_of_weak_ones():
    values = torch.zeros(100, dtype=torch.float64)
    values[10], values[40:60], values[90] = 10, 2, 2
    kept = shrink(values, torch.ones_like(values))
    assert kept[10] > 9.9 and kept[50] > 1.5 and kept[90] == 0


@pytest.mark.parametrize(("length", "size"), [(3, 5), (5, 5), (6, 5), (128, 4), (301, 97), (40, 1)])
def test_whiten_is_the_banded_matrix(length, size):
    rng = np.random.default_rng(0)
    table, windows = np.tril(rng.normal(size=(size, size))), rng.normal(size=(3, length))
    matrix = np.zeros((length, length))
    for row in range(length):
        order = min(row, size - 1)
        matrix[row, row - order : row + 1] = table[order, : order + 1]
    found = autoregression.whiten(torch.from_numpy(windows), torch.from_numpy(table))
    np.testing.assert_allclose(found, windows @ matrix.T, atol=1e-12)


@pytest.mark.parametrize("fit", [autoregression.burg, autoregression.student_regression])
def test_every_position_is_whitened_the_first_included(fit):
    table = fit(coloured(np.random.default_rng(0).normal(size=(600, 32))), 8)
    impulse = signal.lfilter([1], POLES, np.eye(1, 400)[0])
    covariance = linalg.toeplitz(np.correlate(impulse, impulse, "full")[399 : 399 + 32])
    matrix = autoregression.whiten(torch.eye(32, dtype=torch.float64), table).numpy().T
    np.testing.assert_allclose(matrix @ covariance @ matrix.T, np.eye(32), atol=0.06)


def test_regression_is_nearly_exact_on_cauchy_noise_and_the_deviance_knows_it():
    noise = coloured(np.random.default_rng(0).standard_cauchy((120, 128)))
    table = autoregression.student_regression(noise[:80], 8)
    np.testing.assert_allclose((table[-1] / table[-1, -1]).flip(0), POLES, atol=3e-3)
    rival = autoregression.burg(noise[:80], 32)
    assert autoregression.deviance(noise[80:], table) < autoregression.deviance(noise[80:], rival)


def test_huber_fit_ignores_spikes():
    rng = np.random.default_rng(0)
    shapes, windows = rng.normal(size=(128, 2)), 0.01 * rng.normal(size=(4, 128))
    windows[:, ::20] = 1e4
    found = huber_fit(torch.from_numpy(windows + shapes @ [3, -2]), torch.from_numpy(shapes))
    np.testing.assert_allclose(found, [[3, -2]] * 4, atol=0.01)
