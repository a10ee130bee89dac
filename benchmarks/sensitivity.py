"""Compare the recipes with the classical detector, and count false alarms on much fresh noise."""

import argparse
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from scipy import optimize, signal, stats

from lrao_pl import Harmonics, LRaoDetector, LRaoWarning, read_series
from lrao_pl.baselines import ARDetector
from lrao_pl.scoring.injection import rank_auc

WINDOW, FITTED = 128, 78


def filtered(innovations: np.ndarray) -> np.ndarray:
    return signal.lfilter([1], [1, -0.5, 0.3, -0.2], innovations)


def bursts(rng: np.random.Generator, size: int) -> np.ndarray:
    runs = rng.geometric([0.03, 0.1], (size // 20, 2)).ravel()
    return filtered(np.repeat(np.resize([1, 8], len(runs)), runs)[:size] * rng.normal(size=size))


def outliers(rng: np.random.Generator, size: int) -> np.ndarray:
    background = signal.lfilter([1], [1, -1.5, 0.7], rng.normal(size=size))
    return background + rng.binomial(1, 0.05, size) * rng.normal(0, 20, size)


SIMULATED: dict[str, Callable[[np.random.Generator, int], np.ndarray]] = {
    "gaussian": lambda rng, size: filtered(rng.normal(size=size)),
    "cauchy": lambda rng, size: filtered(rng.standard_cauchy(size)),
    "bimodal": lambda rng, size: filtered(rng.normal(rng.choice([-1, 1], size), 0.5)),
    "bursts": bursts,
    "outliers": outliers,
}


def needed_db(detector: Any, fresh: np.ndarray, unit_signals: np.ndarray) -> float:
    """The gain in dB of `unit_signals` at which the AUC reaches 0.9."""
    null = detector.statistic(fresh)

    def shortfall(db: float) -> float:
        return rank_auc(null, detector.statistic(fresh + 10 ** (db / 20) * unit_signals)) - 0.9

    # Walk up from below: a redescending detector can lose a signal again once it is loud.
    reached = next((db for db in range(-72, 30, 6) if shortfall(db) > 0), None)
    return np.nan if reached is None else optimize.brentq(shortfall, reached - 6, reached, xtol=0.05)


def compare(name: str, series: np.ndarray, frequency: float, seed: int, paper: bool) -> None:
    windows = series[: len(series) // WINDOW * WINDOW].reshape(-1, WINDOW)
    noise, fresh, harmonics = windows[:FITTED], windows[FITTED : FITTED + 500], Harmonics(frequency, 4)
    theta = harmonics.draw(len(fresh), torch.Generator().manual_seed(seed)) * np.sqrt(2)
    unit = (theta @ harmonics.matrix(WINDOW).T).numpy() * stats.median_abs_deviation(
        noise, None, scale="normal"
    )
    robust = LRaoDetector(harmonics, seed=seed).fit(noise)
    rivals = [ARDetector(harmonics)] + [LRaoDetector(harmonics, recipe="paper", seed=seed)] * paper
    db = needed_db(robust, fresh, unit)
    gains = "".join(f"{needed_db(rival.fit(noise), fresh, unit) - db:+11.1f}" for rival in rivals)
    alarms, loud = (np.mean(robust.p_value(fresh + gain * unit) < 0.05) for gain in (0, 10 ** (db / 20 + 2)))
    print(f"{name:22}{frequency:7}{seed:5}{db:7.1f}{alarms:7.3f}{loud:6.2f}{gains}", flush=True)


def count_alarms(name: str, seed: int) -> None:
    noise = SIMULATED[name](np.random.default_rng(seed), WINDOW * (FITTED + 100_000)).reshape(-1, WINDOW)
    p = LRaoDetector(Harmonics(0.1, 4), seed=seed).fit(noise[:FITTED]).p_value(noise[FITTED:])
    print(
        f"simulated {name:12}{seed:5}"
        + "".join(f"{np.mean(p < pfa) / pfa:8.2f}" for pfa in (0.05, 1e-2, 1e-3))
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", nargs="*", type=Path, help="files of noise, beside the simulated cases")
    parser.add_argument("--frequencies", nargs="+", type=float, default=[0.031, 0.057, 0.113])
    parser.add_argument("--paper", action="store_true", help="compare with the paper's recipe too")
    parser.add_argument("--alarms", action="store_true", help="count false alarms in 100,000 windows instead")
    options = parser.parse_args()
    warnings.simplefilter("ignore", LRaoWarning)
    if options.alarms:
        print(f"{'measured over nominal':22} seed    0.05    0.01   0.001")
        for name in SIMULATED:
            for seed in (1, 2, 3):
                count_alarms(name, seed)
        return
    print(f"{'noise':22}     f0 seed     dB     fa  loud  over AR   " + " over paper" * options.paper)
    for seed, frequency in enumerate(options.frequencies, start=1):
        cases = {path.stem: read_series(path).values for path in options.recordings}
        for name, draw in SIMULATED.items():
            cases[f"simulated {name}"] = draw(np.random.default_rng(seed), WINDOW * (FITTED + 500))
        for name, series in cases.items():
            compare(name, series, frequency, seed, options.paper)


if __name__ == "__main__":
    main()
