import json

import numpy as np
import pytest
import torch
from scipy import integrate, linalg, stats

from lrao_pl import Harmonics
from lrao_pl.cli.main import main
from lrao_pl.studies.student import StudentNoise


def study(folder, arguments):
    assert main(["study", *arguments.split(), "--out", str(folder), "--workers", "1"]) == 0
    return json.loads((folder / "results.json").read_text())


@pytest.mark.parametrize("degrees", [1, 4.5])
def test_the_score_is_the_slope_of_the_likelihood_and_its_covariance_the_information(degrees):
    noise, shapes = StudentNoise(degrees), Harmonics(0.13, 2).matrix(16)
    windows = noise.draw(40_000, 16, np.random.default_rng(0))
    whitener = np.tril(linalg.toeplitz([1, -0.5, 0.3, -0.2, *np.zeros(12)]))
    assert stats.kstest((windows[:500].numpy() @ whitener.T).ravel(), stats.t(degrees).cdf).pvalue > 0.01

    def likelihood(shift):
        return stats.t.logpdf((windows[0] - shift).numpy() @ whitener.T, degrees).sum()

    scores, fisher = noise.score(windows, shapes), noise.information(shapes)
    slopes = [(likelihood(step) - likelihood(-step)) / 2e-5 for step in 1e-5 * shapes.T]
    np.testing.assert_allclose(scores[0], slopes, atol=1e-6)
    np.testing.assert_allclose(torch.cov(scores.T), fisher, atol=0.03 * float(fisher.max()))


def test_the_network_nears_the_optimum_on_cauchy_noise_at_both_lengths(tmp_path):
    results = study(tmp_path, "cauchy --window 32 --harmonics 2 --snr -11 --steps 400 --trials 2000")
    course = results["training"]["information_ratio"]
    assert course[0] < 0.5 and course[-1] > 0.8
    short, long = results["lengths"]
    assert (short["window"], long["window"]) == (32, 256)
    assert 0.8 < long["delivered_ratio"] < 1
    assert long["information_ratio"] == pytest.approx(long["delivered_ratio"], abs=0.05)
    assert long["false_alarms"] == pytest.approx(0.05, abs=0.02)
    for level in long["snrs"]:
        assert level["auc"]["rao"] == pytest.approx(level["auc"]["optimum"], abs=0.03)
        assert level["auc"]["lrao"] == pytest.approx(level["auc"]["rao"], abs=0.04)
    assert "Simulated" in (tmp_path / "report.html").read_text()


def test_the_score_function_brings_the_lblue_to_the_bound(tmp_path):
    results = study(tmp_path, "mixture --window 32 --trials 10000")

    def density(x):
        return 0.9 * stats.norm.pdf(x) + 0.1 * stats.norm.pdf(x, scale=5)

    x = np.linspace(-50, 50, 100_001)
    fisher = 32 * integrate.trapezoid(np.gradient(density(x), x) ** 2 / density(x), x)
    assert results["bound"] == pytest.approx(1 / fisher, rel=1e-5)
    assert results["transformed"]["variance_over_bound"] == pytest.approx(1, abs=0.05)
    # Without the score function the LBLUE is the mean, of samples whose variance is 0.9 + 0.1·25.
    assert results["original"]["variance_over_bound"] == pytest.approx(3.4 / 32 * fisher, rel=0.05)
    np.testing.assert_allclose(results["original"]["lblue"]["mean"], results["shifts"], atol=0.02)
    found = results["transformed"]
    assert found["false_alarms"] == pytest.approx(0.05, abs=0.01)
    assert found["llmp"]["mean"] == pytest.approx(2, abs=0.1)
    assert found["detections"] == pytest.approx(stats.ncx2.sf(stats.chi2.isf(0.05, 1), 1, 4), abs=0.04)
