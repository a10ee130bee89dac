"""Write the simulated files of `make demo`: python -m lrao_pl.recordings.demo FOLDER."""

import sys
from pathlib import Path

import numpy as np

from lrao_pl.outputs import atomic
from lrao_pl.recordings.series import Samples
from lrao_pl.recordings.simulate import SIMULATED, simulate_magnetometer

NOISE, RECORDING = "simulated-noise.csv", "simulated-recording.csv"
RATE, FREQUENCY, HARMONICS, WINDOW = 200, 20, 4, 128
BURSTS = {41.0: 1.6e-13, 104.5: 1.3e-13, 187.0: 1.5e-13, 262.3: 2.2e-13}
"""For the middle of each hidden burst in seconds, the amplitude of each of its harmonics in tesla."""


def hidden_signals() -> Samples:
    """Five minutes of noise at `RATE`, with the `BURSTS` in it."""
    samples, rng = simulate_magnetometer(300 * RATE, seed=1).values, np.random.default_rng(2)
    angles = 2 * np.pi * FREQUENCY / RATE * np.outer(np.arange(WINDOW), np.arange(1, HARMONICS + 1))
    for second, amplitude in BURSTS.items():
        first, phases = round(second * RATE) - WINDOW // 2, rng.uniform(0, 2 * np.pi, HARMONICS)
        samples[first : first + WINDOW] += amplitude * np.cos(angles + phases).sum(1)
    return samples


def write_demo(folder: Path) -> None:
    """Noise alone, of which a tenth holds 300 windows for a ROC curve, and the recording with the bursts."""
    files = {
        NOISE: (SIMULATED, simulate_magnetometer(3000 * WINDOW).values),
        RECORDING: ("simulated magnetometer (T)", hidden_signals()),
    }
    for name, (channel, samples) in files.items():
        table = np.column_stack([np.arange(len(samples)) / RATE, samples])
        with atomic(folder / name) as partial:
            np.savetxt(partial, table, ("%.3f", "%.6e"), ",", header=f"time (s),{channel}", comments="")


if __name__ == "__main__":
    write_demo(Path(sys.argv[1]))
    print(f"Simulated a recording with bursts at {', '.join(f'{second:g}' for second in BURSTS)} s.")
