import numpy as np
import pytest
from scipy import signal, stats

from lrao_pl import Harmonics, LRaoDetector, LRaoWarning
from lrao_pl.recordings.simulate import simulate_magnetometer

SIGNAL = Harmonics(0.1, 4)
SHAPES = SIGNAL.matrix(128).numpy()
THETA = np.array([1.0, -0.5, 0.7, 0.3, 0.0, 0.8, -1.0, 0.5])


def refit(detector, noise, seed=0):
    return LRaoDetector(SIGNAL, recipe=detector.recipe, seed=seed, max_epochs=8).fit(noise)


def pale(windows):
    """Noise without its red slope, which the paper's circulant covariance cannot model at the edges."""
    return np.diff(windows.ravel(), prepend=windows.flat[0]).reshape(windows.shape)


def test_p_values_are_chi_square_tails_and_hold_on_fresh_noise(fitted, spiky):
    fitted, fresh = refit(fitted, pale(spiky[0])), pale(spiky[1])
    statistic, p = fitted.statistic(fresh), fitted.p_value(fresh)
    np.testing.assert_allclose(p, stats.chi2.sf(statistic, 8))
    np.testing.assert_array_equal(p < 0.05, statistic > fitted.threshold(0.05))
    assert 0.025 < np.mean(p < 0.05) < 0.08


@pytest.mark.parametrize(("gain", "offset"), [(1e-20, 0), (1e20, 0), (1e12, 1e3), (-1, 0)])
def test_units_and_offsets_change_no_statistic(fitted, spiky, gain, offset):
    noise, fresh = (gain * part + offset for part in spiky)
    # Probes keep their sign when the noise flips, so only the paper's training is the same then.
    tolerance = 0.3 if gain < 0 and fitted.recipe == "robust" else 2e-3
    np.testing.assert_allclose(
        refit(fitted, noise).statistic(fresh), fitted.statistic(spiky[1]), rtol=tolerance, atol=5 * tolerance
    )


def test_the_seed_decides_the_result_and_a_series_equals_its_windows(fitted, spiky):
    np.testing.assert_array_equal(
        refit(fitted, spiky[0].ravel()).statistic(spiky[1]), fitted.statistic(spiky[1])
    )
    if fitted.recipe == "paper":
        assert not np.allclose(
            refit(fitted, spiky[0], seed=1).statistic(spiky[1]), fitted.statistic(spiky[1])
        )


def test_a_decision_uses_its_own_window_alone(fitted, spiky):
    many = np.tile(spiky[1], (3, 1))
    np.testing.assert_allclose(fitted.statistic(many)[-1], fitted.statistic(many[-1])[0], rtol=1e-4)
    assert fitted.statistic(many[:0]).shape == (0,) and fitted.estimate(many[:0]).shape == (0, 8)


def test_flat_and_wild_windows_give_finite_statistics(fitted):
    windows = np.zeros((3, 128))
    windows[1], windows[2, 5] = 1.0, 1e200
    assert np.isfinite(fitted.statistic(windows)).all()


def test_a_weak_signal_is_estimated_in_raw_units(fitted, spiky):
    estimates = fitted.estimate(spiky[1] + 5e-14 * SHAPES @ THETA) - fitted.estimate(spiky[1])
    np.testing.assert_allclose(estimates.mean(0) / 5e-14, THETA, atol=0.12)


def test_retargeting_needs_no_training(fitted, spiky):
    fitted, other = refit(fitted, pale(spiky[0])), Harmonics(0.057, 2)
    longer = pale(simulate_magnetometer(1024 * 260, seed=8).values.reshape(-1, 1024))
    for moved, noise in [
        (fitted.retarget(other), pale(spiky[1])),
        (fitted.retarget(other, 1024, longer[:60]), longer[60:]),
    ]:
        assert moved.statistic(noise).mean() == pytest.approx(4, rel=0.2)
        assert np.mean(moved.p_value(noise + 2e-13 * other.matrix(moved.window).numpy().sum(1)) < 0.05) > 0.9
        assert "2 harmonics of 0.057" in moved.summary()
    if fitted.recipe == "paper":
        with pytest.raises(ValueError, match="needs noise"):
            fitted.retarget(other, 1024)
    else:
        assert fitted.retarget(other, 1024).statistic(longer).mean() == pytest.approx(4, rel=0.2)


def test_the_one_sided_test_is_normal_and_knows_the_sign(fitted, spiky):
    chirp = signal.chirp(np.arange(128), 0.1, 128, 0.4)
    detector = fitted.retarget(chirp)
    z = detector.one_sided(spiky[1])
    assert abs(z.mean()) < 0.15 and z.std() == pytest.approx(1, abs=0.15)
    assert detector.one_sided(spiky[1] + 1e-13 * chirp).mean() > 2
    assert detector.one_sided(spiky[1] - 1e-13 * chirp).mean() < -2
    with pytest.raises(ValueError, match="one shape"):
        fitted.one_sided(spiky[1])


def test_gaps_are_left_out_with_a_warning(spiky):
    series = spiky[0].ravel().copy()
    series[250:260] = np.nan
    with pytest.warns(LRaoWarning, match="2 windows touch a NaN gap"):
        detector = LRaoDetector(SIGNAL, recipe="paper", max_epochs=1).fit(series)
    assert detector.report_["windows"] == 76


def test_numpy_scalars_do_not_spoil_the_saved_file(spiky, tmp_path):
    shape = Harmonics(np.float32(12.5), np.int64(2), np.float64(100))
    options = {"max_epochs": np.int64(1), "learning_rate": np.float32(1e-3)}
    LRaoDetector(shape, np.int64(128), "paper", np.int64(1), **options).fit(spiky[0]).save(
        tmp_path / "d.ckpt"
    )
    assert LRaoDetector.load(tmp_path / "d.ckpt").signal == Harmonics(12.5, 2, 100)


WHITE = np.random.default_rng(0).normal(size=(20, 128))


@pytest.mark.parametrize("recipe", ["paper", "robust"])
@pytest.mark.parametrize(
    ("noise", "cause"),
    [
        (np.where(WHITE > 3, np.nan, WHITE), "NaN"),
        (np.append(WHITE, np.inf), "infinite"),
        (np.full(2560, np.nan), "NaN gaps"),
        (np.ones(2560), "constant"),
        (WHITE[:5], "too few windows"),
        (np.zeros(0), "too few windows"),
        (WHITE[:, :100], "wrong window length"),
        (WHITE.astype(str), "real numbers"),
    ],
)
def test_bad_noise_is_refused(recipe, noise, cause):
    with pytest.raises(ValueError, match=cause):
        LRaoDetector(SIGNAL, recipe=recipe).fit(noise)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"recipe": "best"}, "unknown recipe"),
        ({"epochs": 3}, "unknown option epochs"),
        ({"guard": 3}, "robust recipe has no option guard"),
        ({"max_epochs": -1}, "at least 0"),
        ({"learning_rate": np.nan}, "finite"),
        ({"recipe": "paper", "jacobian": "auto"}, "exact or difference"),
        ({"window": 4}, "8 to 1048576"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_settings_are_refused_at_once(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        LRaoDetector(SIGNAL, **arguments)


def test_bad_windows_and_an_unfitted_detector_are_refused(fitted, tmp_path):
    for windows, cause in [
        (WHITE[:, :64], "wrong window length"),
        (WHITE * np.nan, "NaN"),
        (WHITE * np.inf, "infinite"),
    ]:
        with pytest.raises(ValueError, match=cause):
            fitted.p_value(windows)
    unfitted = LRaoDetector(SIGNAL)
    for action in (lambda: unfitted.estimate(WHITE), lambda: unfitted.save(tmp_path / "d.ckpt")):
        with pytest.raises(ValueError, match="not fitted"):
            action()
