"""Measure the figures of docs/detect.md: `python benchmarks/detect.py search|events|adapt|scale`."""

import argparse
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from lrao_pl import Harmonics, LRaoDetector, read_series
from lrao_pl.detector import model_of
from lrao_pl.recordings.simulate import simulate_magnetometer
from lrao_pl.scanning.scan import Scan, Tally
from lrao_pl.scanning.settings import Settings
from lrao_pl.theory.asymptotics import Array

SIGNAL, WINDOW, FITTED, RANGE = Harmonics(0.1, 4), 128, 20_000, (0.03, 0.12)


def scanned(detector: LRaoDetector, samples: Array, **settings: Any) -> Tally:
    scan = Scan(model_of(detector), Settings(**settings), None, lambda message: None)
    scan.feed(samples)
    scan.close()
    return scan.tally


def p_values(detector: LRaoDetector, samples: Array, **settings: Any) -> Array:
    """Each window's own p-value, which the timeline holds while a scan is short."""
    line = scanned(detector, samples, pfa=1e-100, **settings).timeline
    assert line.width == 1
    return np.exp(-line.peaks[~np.isnan(line.peaks)])


def shares(p: Array) -> str:
    return f"{np.mean(p < 0.05):.1%} at 5%, {np.mean(p < 0.01):.1%} at 1%"


def search(options: argparse.Namespace) -> None:
    cases = {"simulated": simulate_magnetometer(FITTED + 2000 * WINDOW).values}
    for name, noise in (cases | {path.stem: read_series(path).values for path in options.noise}).items():
        detector = LRaoDetector(SIGNAL, recipe=options.recipe).fit(noise[:FITTED])
        hop = WINDOW if name == "simulated" else WINDOW // 4
        p = p_values(detector, noise[FITTED:][: 2000 * hop], hop=hop, search=RANGE)
        print(f"{name}: {len(p)} windows, {shares(p)}", flush=True)


def events(options: argparse.Namespace) -> None:
    noise = simulate_magnetometer(FITTED + 600_000).values
    detector = LRaoDetector(SIGNAL, recipe=options.recipe).fit(noise[:FITTED])
    for hop, pfa, limits in [(128, 0.01, None), (32, 0.01, None), (8, 0.01, None), (32, 0.002, RANGE)]:
        tally = scanned(detector, noise[FITTED:], hop=hop, pfa=pfa, search=limits)
        print(
            f"hop {hop}, pfa {pfa}, search {limits}: {tally.hits} hits for {tally.tested * pfa:.0f}, "
            f"{tally.events} events for {tally.expected_events:.0f}",
            flush=True,
        )


def drifting(progress: Array) -> tuple[Array, Array]:
    """AR(1) Student-t noise at each `progress` from 0 to 1, and a signal that is equally strong all along."""
    poles, level = 0.2 + 0.7 * progress, 4**progress
    drive = level * np.sqrt(1 - poles**2)
    noise = drive * np.random.default_rng(0).standard_t(4, len(progress))
    for index in range(1, len(noise)):
        noise[index] += poles[index] * noise[index - 1]
    turns = 2 * np.pi * SIGNAL.cycles * np.arange(1, SIGNAL.count + 1)[:, None]
    spectrum = drive / np.abs(1 - poles * np.exp(1j * turns))
    return noise, (0.3 * spectrum * np.cos(turns * np.arange(len(noise)) + turns**2)).sum(0)


def adapt(options: argparse.Namespace) -> None:
    noise, signal = drifting(np.append(np.zeros(FITTED), np.linspace(0, 1, 1500 * WINDOW)))
    detector = LRaoDetector(SIGNAL, recipe=options.recipe).fit(noise[:FITTED])
    for adapting in (False, True):
        quiet, loud = (
            p_values(detector, samples[FITTED:], hop=WINDOW, adapt=adapting)
            for samples in (noise, noise + signal)
        )
        found = ", ".join(f"{np.mean(part < 0.01):.0%}" for part in np.array_split(loud, 3))
        print(f"adapt={adapting}: false alarms {shares(quiet)}; signal found by thirds {found}", flush=True)


def scale(options: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory() as folder:
        detector, recording = Path(folder, "detector.ckpt"), Path(folder, "noise.npy")
        LRaoDetector(SIGNAL, recipe=options.recipe).fit(simulate_magnetometer(FITTED).values).save(detector)
        for millions in (1, 10, 100):
            with recording.open("wb") as file:
                header = {"descr": "<f4", "fortran_order": False, "shape": (millions * 10**6,)}
                np.lib.format.write_array_header_1_0(file, header)
                for seed in range(millions):
                    simulate_magnetometer(10**6, seed + 1).values.astype("<f4").tofile(file)
            command = ["lrao_pl", "detect", str(detector), str(recording), "--out", f"{folder}/hits.csv"]
            _, status, usage = os.wait4(subprocess.Popen([sys.executable, "-m", *command]).pid, 0)
            assert status == 0
            seconds, peak = usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024
            print(f"{millions} million samples: {seconds:.1f} CPU seconds, {peak:.0f} MiB", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (search, events, adapt, scale)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("noise", nargs="*", type=Path, help="recordings of noise for `search` to add")
    parser.add_argument("--recipe", choices=("robust", "paper"), default="robust")
    arguments = parser.parse_args()
    if arguments.noise and arguments.part != "search":
        parser.error("only `search` takes recordings")
    warnings.simplefilter("ignore")
    parts[arguments.part](arguments)
