"""How much weaker a signal a scan finds than the textbook's detectors do, and its false events."""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from noises import SIMULATED, recordings, with_signal
from rivals import MatchedFilter, Periodogram
from scipy import signal

from lrao_pl import Harmonics, LRaoDetector, LRaoWarning, Monitor, find_lines

FITTED, SCANNED, APART, ASKED, ALLOWED = 16_384, 120_000, 1500, 10, 2
BAND = (0.04, 0.25)
Finder = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]  # Samples to places and heights.


@dataclass
class Planted:
    """Signals (n, 1) of unit amplitude, their `places`, and how far off a find may be."""

    waves: np.ndarray
    places: np.ndarray
    tolerance: float


def shape_of(job: str, is_complex: bool) -> np.ndarray:
    """A falling sweep of 400 samples, or a ringing of 120."""
    if job == "sweep":
        wave = signal.chirp(np.arange(400), 0.22, 400, 0.05, complex=True) * signal.windows.hann(400)
    else:
        time = np.arange(120)
        wave = np.exp(0.55j * time) * (time / 24) ** 3 * np.exp(3 - time / 8)
    return wave if is_complex else wave.real


def planted(job: str, length: int, is_complex: bool) -> Planted:
    rng = np.random.default_rng(1)
    if job == "line":
        places = np.linspace(*BAND, 22)[1:-1] + rng.normal(0, 1e-3, 20)
        waves = sum(np.exp(2j * np.pi * (place * np.arange(length) + rng.random())) for place in places)
        return Planted((waves if is_complex else waves.real)[:, None], places, 3 / length)
    shape, starts = shape_of(job, is_complex), np.arange(APART, length - APART, APART)
    waves = np.zeros((length, 1), shape.dtype)
    for start in starts:
        waves[start : start + len(shape), 0] = shape
    return Planted(waves, starts + len(shape) / 2, len(shape) / 2)


def weakest_db(find: Finder, noise: np.ndarray, signals: Planted, low: float, high: float) -> float:
    """The amplitude at which half of the signals beat all but `ALLOWED` peaks of the noise, to 0.25 dB."""
    bar = np.sort(np.append(find(noise)[1], [-np.inf] * (ALLOWED + 1)))[-ALLOWED - 1]
    waves = np.pad(signals.waves, [(0, 0), (0, noise.shape[1] - 1)])
    while high - low > 0.5:
        middle = (low + high) / 2
        places, heights = find(with_signal(noise, 10 ** (middle / 20) * waves))
        found = np.abs(signals.places[:, None] - places[heights > bar]) < signals.tolerance
        low, high = (low, middle) if found.any(1).mean() >= 0.5 else (middle, high)
    return (low + high) / 2


def events(
    detector: LRaoDetector, samples: np.ndarray, **options: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    monitor = Monitor(detector, sample_rate=1, alarms_per_hour=ASKED * 3600 / len(samples), **options)
    found = monitor.feed(samples) + monitor.close()
    return np.array([event.time for event in found]), np.array([event.statistic for event in found])


def lines(detector: LRaoDetector, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    found = find_lines(detector, samples, search=BAND, false_alarms=ASKED)
    return np.array([line.frequency for line in found]), -np.array([line.false_alarms for line in found])


def compare(name: str, samples: np.ndarray, jobs: list[str]) -> list[float]:
    """Print a row: the gain in dB for each job, with the false events on the noise alone."""
    cut, is_complex = min(FITTED, len(samples) // 3), np.iscomplexobj(samples)
    fitted, noise = samples[:cut], samples[cut : cut + SCANNED]
    steering, size = np.eye(samples.shape[1])[0], 20 * np.log10(fitted[:, 0].std())
    detector = LRaoDetector(shape_of("sweep", is_complex), steering=steering).fit(fitted)
    gains, words = [], []
    for job in jobs:
        if job == "line":
            ours = partial(lines, detector.retarget(Harmonics(0.1), 128))
            rivals = [Periodogram(fitted, BAND, limit) for limit in (np.inf, 3)]
        else:
            ours = partial(events, detector.retarget(shape_of(job, is_complex)))
            rivals = [
                MatchedFilter(fitted, shape_of(job, is_complex)[:, None], limit) for limit in (np.inf, 3)
            ]
        signals = planted(job, len(noise), is_complex)
        theirs = min(weakest_db(rival, noise, signals, size - 100, size + 28) for rival in rivals)
        gains.append(theirs - weakest_db(ours, noise, signals, theirs - 26, theirs + 6))
        words.append(f"{gains[-1]:+8.1f} ({len(ours(noise)[0]):3})")
    print(f"{name:22}{''.join(words)}", flush=True)
    return gains


def with_background(name: str, samples: np.ndarray) -> None:
    """Print the false events in alternate stretches, without and with the others as a background."""
    is_complex, stretches = np.iscomplexobj(samples), samples[FITTED:].copy()
    stretches = stretches[: len(stretches) // 60_000 * 60_000].reshape(-1, 2, 30_000, samples.shape[1])
    stretches[:, :, -1] = np.nan
    other, scanned = (np.concatenate(stretches[:, half]) for half in (0, 1))
    detector = LRaoDetector(shape_of("ring", is_complex), steering=np.eye(samples.shape[1])[0]).fit(
        samples[:FITTED]
    )
    plain, measured = (len(events(detector, scanned, **more)[0]) for more in ({}, {"background": other}))
    print(f"{name:22}{plain:8}{measured:8}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path, help="of recorded noise; by default it is simulated")
    parser.add_argument(
        "--jobs", nargs="+", choices=["sweep", "ring", "line"], default=["sweep", "ring", "line"]
    )
    parser.add_argument(
        "--background", action="store_true", help="count false events in long recordings instead"
    )
    options = parser.parse_args()
    warnings.simplefilter("ignore", LRaoWarning)
    rng = np.random.default_rng(0)
    made = ((f"simulated {name}", draw(rng, FITTED + SCANNED)[:, None]) for name, draw in SIMULATED.items())
    cases = recordings(options.folders) if options.folders else made
    if options.background:
        print(f"{f'events, {ASKED} asked for':22} without    with")
        for name, samples in cases:
            if len(samples) >= FITTED + 4 * 60_000:
                with_background(name, samples)
        return
    print(f"{f'dB (events of {ASKED})':22}" + "".join(f"{job:>14}" for job in options.jobs))
    means = np.mean([compare(name, samples, options.jobs) for name, samples in cases], 0)
    print(f"{'mean':22}" + "".join(f"{mean:+8.1f}      " for mean in means))


if __name__ == "__main__":
    main()
