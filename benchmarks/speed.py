"""Print the speed of training and detection as ratios, all measured in one run at one thread count."""

import argparse
import resource
import runpy
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any

import numpy as np
import torch

from lrao_pl import Harmonics, LRaoDetector, LRaoWarning
from lrao_pl.detector import model_of
from lrao_pl.recordings.simulate import simulate_magnetometer

SIGNAL = Harmonics(0.1, 4)
WINDOWS = 70  # 62 to train on and 8 to validate, as in the paper.
SCANNED = 8000
LONG = 10_000_000


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def noise(windows: int) -> np.ndarray:
    return simulate_magnetometer(128 * windows).values.reshape(-1, 128)


def epoch(epochs: int, windows: int = WINDOWS, signal: Harmonics = SIGNAL, **options: Any) -> float:
    """The seconds of a whole fit, set-up and calibration included, over its epochs."""
    detector = LRaoDetector(signal, recipe="paper", max_epochs=epochs, patience=0, **options)
    return seconds(partial(detector.fit, noise(windows))) / epochs


def measure(baseline: str | None, rounds: int) -> dict[str, float]:
    """The median seconds of each job. The jobs take turns, so that a drifting machine slows all alike."""
    paper = LRaoDetector(SIGNAL, recipe="paper", max_epochs=5).fit(noise(WINDOWS))
    robust, scanned = LRaoDetector(SIGNAL).fit(noise(78)), noise(SCANNED)
    model = model_of(paper)

    @torch.no_grad()
    def plain_scan() -> None:
        model.test.statistic(model.network(model.normalise(scanned).float()).double())

    jobs: dict[str, Callable[[], float]] = {
        "epoch": partial(epoch, 200),
        "plain epoch": partial(epoch, 10, jacobian="difference"),
        "epoch, 32 harmonics": partial(epoch, 200, signal=Harmonics(0.015, 32)),
        "epoch, tenfold data": partial(epoch, 40, 10 * WINDOWS),
        "robust fit": partial(seconds, partial(LRaoDetector(SIGNAL).fit, noise(78))),
        "paper scan": partial(seconds, partial(paper.statistic, scanned)),
        "robust scan": partial(seconds, partial(robust.statistic, scanned)),
        "plain scan": partial(seconds, plain_scan),
    }
    if baseline:
        outside = runpy.run_path(baseline)
        jobs |= {"baseline epoch": outside["epoch_seconds"], "baseline scan": outside["scan_seconds"]}
    runs = [{name: job() for name, job in jobs.items()} for _ in range(rounds)]
    return {name: median(run[name] for run in runs) for name in jobs}


def peak_gigabytes(recipe: str) -> float:
    """The peak resident memory of a fresh process that trains on `LONG` samples."""
    child = subprocess.run([sys.executable, __file__, "--long", recipe], capture_output=True, check=True)
    return int(child.stdout) / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--baseline", help="a script with epoch_seconds() and scan_seconds() to compare with")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--long", help=argparse.SUPPRESS)
    options = parser.parse_args()
    warnings.simplefilter("ignore", LRaoWarning)
    if options.long:
        LRaoDetector(SIGNAL, recipe=options.long, max_epochs=2).fit(simulate_magnetometer(LONG).values)
        print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
        return

    # A child starts from its parent's peak, so the children go first.
    memory = {recipe: peak_gigabytes(recipe) for recipe in ("paper", "robust")}
    times = measure(options.baseline, options.rounds)
    print(f"Simulated noise, {torch.get_num_threads()} threads, medians of {options.rounds} rounds")
    for name, value in times.items():
        print(f"  {name:22}{1e3 * value:9.1f} ms")
    for reference in ["plain"] + ["baseline"] * bool(options.baseline):
        step, scan = times[f"{reference} epoch"], times[f"{reference} scan"]
        print(f"Against the {reference} path")
        print(f"  an epoch is           {step / times['epoch']:9.1f} times as fast")
        print(f"  the paper scan is     {scan / times['paper scan']:9.1f} times as fast")
        print(f"  the robust scan is    {scan / times['robust scan']:9.1f} times as fast")
        print(f"  a robust fit costs    {times['robust fit'] / step:9.1f} of its epochs")
    print("Growth of an epoch")
    for name in ("32 harmonics", "tenfold data"):
        print(f"  {name:22}{times[f'epoch, {name}'] / times['epoch']:9.2f} times")
    print(f"Peak memory of a fit on {LONG:,} samples")
    for recipe, gigabytes in memory.items():
        print(f"  {recipe:22}{gigabytes:9.2f} GB")


if __name__ == "__main__":
    main()
