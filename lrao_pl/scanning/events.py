"""Events: runs of windows that pass the threshold, described by the strongest of them."""

from dataclasses import dataclass

import numpy as np

from lrao_pl.scoring.model import Model
from lrao_pl.theory.asymptotics import Array
from lrao_pl.theory.signals import Harmonics


@dataclass(frozen=True)
class Event:
    """One detection. Times count from the first sample: in seconds if a rate is known, else in samples.

    Attributes:
        time: The middle of the strongest window, from which all but `start` and `end` are taken.
        start: Where the first window that passed the threshold begins.
        end: Where the last one ends.
        statistic: χ² on noise, or standard normal for a one-sided test.
        p_value: The chance that one window of noise does as well, anywhere in the range of a search.
        frequency: The fundamental in hertz, or in cycles per sample without a rate. None for a template.
        amplitudes: In the samples' units: the peak value of each harmonic, or the factor of each shape.
        phases: In radians: harmonic k is amplitude·cos(2π·k·frequency·(t − time) + phase). Empty for a
            template.
    """

    time: float
    start: float
    end: float
    statistic: float
    p_value: float
    frequency: float | None
    amplitudes: tuple[float, ...]
    phases: tuple[float, ...]


@dataclass(frozen=True)
class Hit:
    """A window that passed the threshold.

    Attributes:
        start: Its first sample's position in the recording.
        samples: Its raw samples (N,).
        statistic: As in `Event`.
        surprisal: −ln of the event's p-value, which still ranks windows where that underflows.
        model: The model that judged it, set to the best frequency in a search.
    """

    start: int
    samples: Array
    statistic: float
    surprisal: float
    model: Model


def describe(peak: Hit, start: int, end: int, sample_rate: float | None) -> Event:
    """The event that covers samples `start` to `end` and is strongest at `peak`."""
    rate, signal, middle = sample_rate or 1.0, peak.model.signal, peak.model.window / 2
    amplitudes = peak.model.amplitudes(peak.samples)[0]
    frequency, phases = None, np.empty(0)
    if isinstance(signal, Harmonics):
        cosines, sines = amplitudes.reshape(2, -1)
        # An error in the frequency leaves the phase at the middle of the window alone.
        turns = signal.cycles * middle * np.arange(1, signal.count + 1)
        phasors = (cosines - 1j * sines) * np.exp(2j * np.pi * turns)
        frequency, amplitudes, phases = signal.cycles * rate, np.abs(phasors), np.angle(phasors)
    return Event(
        time=(peak.start + middle) / rate,
        start=start / rate,
        end=end / rate,
        statistic=peak.statistic,
        p_value=float(np.exp(-peak.surprisal)),
        frequency=frequency,
        amplitudes=tuple(amplitudes.tolist()),
        phases=tuple(phases.tolist()),
    )
