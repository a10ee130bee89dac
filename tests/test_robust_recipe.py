"""The default recipe against closed forms, on noise for which they are known."""

import numpy as np
import pytest
from scipy import integrate, signal, stats

from lrao_pl import Harmonics, LRaoDetector, LRaoWarning, read_series

SIGNAL = Harmonics(0.083, 3)
SHAPES = SIGNAL.matrix(128).numpy()
POLES = [1, -0.4, 0.2]


def bimodal_information():
    def density(x):
        return (stats.norm.pdf(x, -1, 0.5) + stats.norm.pdf(x, 1, 0.5)) / 2

    return integrate.quad(lambda x: (4 * np.tanh(4 * x) - 4 * x) ** 2 * density(x), -6, 6)[0]


LAWS = {
    "gaussian": (lambda rng, n: rng.normal(size=n), 1.0),
    "cauchy": (lambda rng, n: rng.standard_cauchy(n), 0.5),
    "bimodal": (lambda rng, n: rng.normal(rng.choice([-1, 1], n), 0.5), bimodal_information()),
}


def waves(count):
    phases = np.random.default_rng(1).uniform(0, 2 * np.pi, (count, 3))
    return np.hstack([np.cos(phases), np.sin(phases)]) @ SHAPES.T


def area(detector, noise, signals):
    null, found = detector.statistic(noise), detector.statistic(noise + signals)
    return stats.mannwhitneyu(found, null).statistic / len(null) / len(found)


@pytest.fixture(scope="module", params=LAWS)
def case(request):
    draw, information = LAWS[request.param]
    noise = signal.lfilter([1], POLES, draw(np.random.default_rng(7), 128 * 6078)).reshape(-1, 128)
    # The amplitude at which a detector that knew the law would have λ = 9.
    amplitude = np.sqrt(9 / (information * np.mean(np.sum(signal.lfilter(POLES, 1, waves(50)) ** 2, axis=1))))
    return request.param, LRaoDetector(SIGNAL).fit(noise[:78]), noise[78:], amplitude


def test_it_comes_within_a_decibel_of_the_optimum(case):
    _, detector, noise, amplitude = case
    assert area(detector, noise[:3000], amplitude * waves(3000)) > stats.ncf.sf(1, 6, 6, 9 * 10**-0.1)


def test_false_alarms_are_as_stated(case):
    p = case[1].p_value(case[2])
    assert 0.035 < np.mean(p < 0.05) < 0.07 and 0.005 < np.mean(p < 0.01) < 0.02


@pytest.mark.parametrize("strength", [10, 1e3, 1e6])
def test_a_loud_signal_is_found_and_measured(case, strength):
    _, detector, noise, amplitude = case
    # The fundamental alone: the weights must not make the test blind to any one harmonic.
    loud = noise[:200] + strength * amplitude * SHAPES[:, 3]
    assert np.mean(detector.p_value(loud) < 0.01) >= 0.99
    np.testing.assert_allclose(
        np.median(detector.estimate(loud), 0) / (strength * amplitude), np.eye(6)[3], atol=0.03
    )


def test_the_report_tells_the_truth(case):
    name, detector, noise, _ = case
    report = detector.report_
    amplitude = report["detectable_rms"] * np.sqrt(2 / 3)
    assert np.mean(detector.p_value(noise[:1000] + amplitude * waves(1000)) < 0.05) == pytest.approx(
        0.9, abs=0.08
    )
    assert report["false_alarms"]["windows"] == 26 and report["smallest_p"] == 1 / 27
    if name == "bimodal":
        assert report["network_kept"] and report["gain_db"] > 2.5
    assert report["network_kept"] == (report["gain_db"] > 0)


def test_false_alarms_survive_a_change_of_level(case):
    for gain in (0.25, 4):
        assert 0.025 < np.mean(case[1].p_value(gain * case[2][:3000]) < 0.05) < 0.08


def test_twenty_windows_work_and_warn():
    noise = np.random.default_rng(0).standard_t(3, (2020, 128))
    with pytest.warns(LRaoWarning, match="too few to check"):
        detector = LRaoDetector(SIGNAL, max_epochs=20).fit(noise[:20])
    assert 0.025 < np.mean(detector.p_value(noise[20:]) < 0.05) < 0.1


def test_it_warns_when_the_held_out_noise_does_not_follow_chi_square():
    noise = np.random.default_rng(0).normal(size=(78, 128))
    noise[52:] += 0.25 * waves(26)
    with pytest.warns(LRaoWarning, match="does not fit the held-out noise.*too small"):
        LRaoDetector(SIGNAL, max_epochs=2).fit(noise)


def test_a_line_beside_the_signal_is_resolved():
    time = np.arange(128 * 578)
    noise = np.random.default_rng(0).normal(size=len(time)) + 30 * np.sin(2 * np.pi * 0.1 * time)
    detector, fresh = (
        LRaoDetector(SIGNAL, max_epochs=2).fit(noise[: 128 * 78]),
        noise[128 * 78 :].reshape(-1, 128),
    )
    assert area(detector, fresh, 0.5 * SHAPES[:, 0]) > 0.9
    assert 0.02 < np.mean(detector.p_value(fresh) < 0.05) < 0.09


@pytest.mark.filterwarnings("ignore::lrao_pl.LRaoWarning")
@pytest.mark.parametrize(("recipe", "least"), [("paper", 0.9), ("robust", 0.98)])
def test_the_papers_experiment_on_one_split(data_dir, recipe, least):
    series = read_series(data_dir / "FSSP3exer14_1.mat").values
    noise, shapes = series[:9984].reshape(78, 128), Harmonics(0.1, 4).matrix(128).numpy()
    detector = LRaoDetector(Harmonics(0.1, 4), recipe=recipe).fit(noise[:58])
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (400, 4))
    signals = 0.0481 * 7.93e-13 * np.hstack([np.cos(phases), np.sin(phases)]) @ shapes.T
    assert area(detector, np.tile(noise[58:], (20, 1)), signals) > least


def pulse(width):
    return np.exp(-0.5 * ((np.arange(128) - 60) / width) ** 2)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("law", "width"), [("gaussian", 0.3), ("cauchy", 3)])
def test_a_loud_pulse_is_found_and_measured_unless_the_noise_has_its_like(law, width):
    noise = LAWS[law][0](np.random.default_rng(0), 128 * 278).reshape(-1, 128)
    detector, loud = LRaoDetector(pulse(width), max_epochs=2).fit(noise[:78]), noise[78:] + 1e4 * pulse(width)
    assert np.mean(detector.p_value(loud) < 1e-3) > 0.97
    assert np.median(detector.estimate(loud)) == pytest.approx(1e4, rel=1e-3)


@pytest.mark.filterwarnings("ignore:chi-square does not fit")
def test_it_warns_of_a_signal_that_looks_like_the_noises_spikes():
    with pytest.warns(LRaoWarning, match="too much like the noise's spikes"):
        LRaoDetector(pulse(0.3), max_epochs=2).fit(np.random.default_rng(0).standard_cauchy((78, 128)))
