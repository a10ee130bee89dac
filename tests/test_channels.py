"""Several channels and complex samples, against the closed form for Gaussian noise of known covariance."""

import numpy as np
import pytest
from scipy import signal, stats

from lrao_pl import Harmonics, LRaoDetector, LRaoWarning, Monitor, Template

MIX = np.array([[1, 0.2, 0], [1, 0.5, 0.1], [-0.6, 0.3, 0.4]])
UNITS = np.array([1e-9, 1, 1e6])
TIME = np.arange(128)
PULSE = np.sin(0.8 * TIME) * np.hanning(128)


class Noise:
    """x = M·w/(1 − a·z⁻¹) in each channel's own unit."""

    def __init__(self, is_complex):
        self.is_complex, self.poles = is_complex, [1, -0.6j if is_complex else -0.6]
        self.mix = UNITS[:, None] * MIX * (np.exp(1j * np.arange(9).reshape(3, 3) / 9) if is_complex else 1)

    def draw(self, count, seed):
        real, imaginary = np.random.default_rng(seed).normal(size=(2, count, 3))
        white = (real + 1j * imaginary) / 2**0.5 if self.is_complex else real
        return signal.lfilter([1], self.poles, white, axis=0) @ self.mix.T

    def noncentrality(self, wave):
        white = np.linalg.solve(self.mix, signal.lfilter(self.poles, 1, wave, axis=0)[1:].T)
        return (1 + self.is_complex) * np.sum(np.abs(white) ** 2)


@pytest.fixture(scope="module", params=[False, True], ids=["real", "complex"])
def case(request):
    noise = Noise(request.param)
    wave = np.exp(-2j * np.pi * 0.15 * TIME) if request.param else np.cos(2 * np.pi * 0.15 * TIME)
    detector = LRaoDetector(
        Harmonics(-0.15 if request.param else 0.15), steering=UNITS * [1, 0, 0], max_epochs=10
    )
    return noise, detector.fit(noise.draw(20_000, 0)), np.outer(wave, UNITS * [1, 0, 0])


def events_of(detector, samples, **settings):
    monitor = Monitor(detector, **settings)
    return monitor.feed(samples) + monitor.close()


def test_the_statistic_is_chi_square_and_detection_is_within_half_a_decibel(case):
    noise, detector, wave = case
    windows = noise.draw(128 * 3000, 1).reshape(-1, 128, 3)
    statistic = detector.statistic(windows)
    assert stats.kstest(statistic, stats.chi2(2).cdf).statistic < 0.035
    assert 0.004 < np.mean(statistic > detector.threshold(0.01)) < 0.018
    found = detector.p_value(windows + wave * np.sqrt(9 / noise.noncentrality(wave))) < 0.05
    assert found.mean() > stats.ncx2.sf(stats.chi2.isf(0.05, 2), 2, 9 * 10**-0.05)
    estimate = np.median(detector.estimate(windows[:200] + 3 * wave).real, 0)
    np.testing.assert_allclose(estimate, [3] if noise.is_complex else [3, 0], atol=0.02)


def test_a_scan_finds_times_and_measures_the_signal(case):
    noise, detector, wave = case
    samples = noise.draw(20_000, 2)
    samples[5000:5128] += wave
    samples[9000, 2] = np.nan
    (event,) = events_of(detector, samples, pfa=1e-8)
    assert event.time == pytest.approx(5064, abs=8) and event.amplitudes == pytest.approx((1,), abs=0.12)
    assert np.cos(event.phases[0] - 2 * np.pi * event.frequency * (event.time - 5000)) > 0.98
    assert event.snr == pytest.approx(noise.noncentrality(wave) ** 0.5, rel=0.2)
    limits = (-0.2, 0.1) if noise.is_complex else (0.1, 0.2)
    (searched,) = events_of(detector, samples, pfa=1e-8, search=limits)
    assert searched.frequency == pytest.approx(event.frequency, abs=5e-4)
    assert (
        np.isnan(detector.transform(samples)[9000]).all() and np.isnan(detector.transform(samples)).sum() == 3
    )


def test_false_events_hold_with_and_without_a_background_and_when_adapting(case):
    noise, detector, _ = case
    samples, settings = noise.draw(40 * 3600, 3), {"sample_rate": 1, "alarms_per_hour": 1}
    assert 22 < len(events_of(detector, samples, **settings)) < 65
    assert 20 < len(events_of(detector, samples, **settings, background=noise.draw(40 * 3600, 4))) < 70
    assert len(events_of(detector, samples[:15_000], **settings, adapt=True)) < 12


def test_any_mix_of_patterns_and_a_waveform_for_each_channel(case):
    noise, detector, _ = case
    shape = PULSE * np.exp(0.5j * TIME) if noise.is_complex else PULSE
    own = UNITS * np.column_stack([shape, np.roll(shape, 9), -2 * np.roll(shape, -5)])
    mixed, separate = (
        detector.retarget(shape, steering=np.diag(UNITS)[:, :2]),
        detector.retarget(Template(own[..., None])),
    )
    samples = noise.draw(8000, 5)
    samples[2000:2128] += np.outer(shape, UNITS * [3, -4, 0])
    samples[6000:6128] += 2 * own
    event = min(events_of(mixed, samples[:4000], pfa=1e-8), key=lambda event: event.p_value)
    signed = np.array(event.amplitudes) * (np.cos(event.phases) if noise.is_complex else 1)
    assert event.time == 2064 and signed == pytest.approx([3, -4], abs=0.5)
    (event,) = events_of(separate, samples[4000:], pfa=1e-8)
    assert event.time == 2064 and event.amplitudes == pytest.approx((2,), rel=0.05)
    statistic = mixed.statistic(noise.draw(128 * 500, 6).reshape(-1, 128, 3))
    assert statistic.mean() == pytest.approx(4 if noise.is_complex else 2, rel=0.15)


def test_samples_of_another_kind_or_count_are_refused(case):
    noise, detector, _ = case
    samples = noise.draw(256, 7)
    other = samples.real if noise.is_complex else samples * 1j
    for wrong, cause in [
        (samples[:, :2], "3 channels"),
        (samples[:, 0], "3 channels"),
        (other, "detector is for"),
    ]:
        with pytest.raises(ValueError, match=cause):
            Monitor(detector).feed(wrong)
    with pytest.raises(ValueError, match="channel count"):
        detector.statistic(samples[None, :128, :2])


def test_useless_channels_are_named_and_an_unrelated_one_costs_next_to_nothing():
    own, unrelated = np.random.default_rng(0).standard_t(4, (2, 128 * 700))
    samples = np.column_stack(
        [own, np.full_like(own, 7), unrelated, 3 * own, own - unrelated + 5, own * np.nan]
    )
    with pytest.warns(LRaoWarning, match="dead, a duplicate or a mix") as caught:
        detector = LRaoDetector(PULSE, steering=np.eye(6)[0], max_epochs=20).fit(samples[:12_800])
    assert detector.report_["unused_channels"] == [1, 3, 4, 5] and len(caught) == 4
    alone = LRaoDetector(PULSE, max_epochs=20).fit(own[:12_800])
    windows = np.nan_to_num(samples[12_800:]).reshape(-1, 128, 6) + np.outer(0.8 * PULSE, np.eye(6)[0])
    assert detector.statistic(windows).mean() > 0.93 * alone.statistic(windows[..., 0]).mean()
    assert not detector.transform(samples[:500])[:, 1].any()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda x: LRaoDetector(PULSE, recipe="paper", steering=[1, 0]), "paper's recipe is for one channel"),
        (lambda x: LRaoDetector(PULSE, recipe="paper").fit(x[:, 0] * 1j), "one channel of real numbers"),
        (lambda x: LRaoDetector(PULSE).fit(x), "say how the signal enters"),
        (lambda x: LRaoDetector(PULSE, steering=[1, 0, 0]).fit(x), "takes 3 channels"),
        (lambda x: LRaoDetector(PULSE, steering=np.ones(17)), "limit is 16"),
        (lambda x: LRaoDetector(PULSE, steering=[0, 0]), "zero or dependent patterns"),
        (lambda x: LRaoDetector(np.ones((32, 2, 1)), steering=[1, 0]), "takes no steering"),
        (lambda x: LRaoDetector(Harmonics(-0.1)).fit(x[:, 0]), "needs complex samples"),
        (lambda x: LRaoDetector(PULSE, steering=[0, 1]).fit(x * [1, 0]), "dead or dependent"),
    ],
)
def test_refusals(make, cause):
    with pytest.raises(ValueError, match=cause):
        make(np.random.default_rng(0).normal(size=(4000, 2)))
