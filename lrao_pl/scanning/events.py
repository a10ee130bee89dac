"""Events: runs of lags that pass the threshold, described by the strongest of them."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lrao_pl.scanning.blocks import Findings, joined
from lrao_pl.scanning.peaks import Peak
from lrao_pl.theory.signals import Harmonics
from lrao_pl.theory.target import Target


@dataclass(frozen=True)
class Event:
    """One detection. Times count from the first sample: in seconds if a rate is known, else in samples.

    Attributes:
        time: The middle of the strongest window, from which all but `start` and `end` are taken.
        start: Where the first window that passed the threshold begins.
        end: Where the last one ends. Of a long template, both count only the part that the scan keeps.
        statistic: χ² on noise, or standard normal for a one-sided test.
        p_value: The chance that one window of noise does as well, with any member of a search or a bank.
        frequency: The fundamental in hertz, or in cycles per sample without a rate. None for a template.
        amplitudes: In the samples' units: the peak value of each harmonic, or the factor of each shape. With
            several patterns of steering, all those of the first come before the next one's.
        phases: In radians: harmonic k is amplitude·cos(2π·k·frequency·(t − time) + phase), or the complex
            exponential of that angle. For a template they are the angles of complex factors, or else empty.
        peak: The time of the template's largest sample; `time` for harmonics.
        snr: The amplitude over its standard error, which in Gaussian noise is a matched filter's.
        template: The position of the best template in a bank; None without one.
        false_alarms_per_hour: How often noise gives an event as strong. None if no sample rate is known.
        extrapolated: Whether that rate lies beyond what a background has shown, as it does without one.
    """

    time: float
    start: float
    end: float
    statistic: float
    p_value: float
    frequency: float | None
    amplitudes: tuple[float, ...]
    phases: tuple[float, ...]
    peak: float = math.nan
    snr: float = math.nan
    template: int | None = None
    false_alarms_per_hour: float | None = None
    extrapolated: bool = True


@dataclass(frozen=True)
class Cluster:
    """An event before it is described: the samples from `start` to `end`, and its strongest peak."""

    start: int
    end: int
    peak: Peak


class Merger:
    """Joins hits and peaks whose windows overlap or touch. Hits around no peak that passes are no event.

    Args:
        extents: (members, 2), the part of each one's window that counts.
        threshold: The surprisal that a peak must pass.
    """

    def __init__(self, extents: NDArray, threshold: float) -> None:
        self._extents, self._threshold = extents, threshold
        self._open: NDArray = np.zeros((0, 2), int)
        self._peaks: list[Peak] = []

    def add(self, findings: Findings, safe: float) -> list[Cluster]:
        """Take the next findings, and return the clusters that end before sample `safe`."""
        peaks = self._peaks + [peak for peak in findings.peaks if peak.surprisal > self._threshold]
        own = np.array([peak.start + self._extents[peak.member] for peak in peaks], int).reshape(-1, 2)
        runs, best = joined(np.concatenate([self._open, findings.hits, own])), dict[int, Peak]()
        for run, peak in zip(
            (np.searchsorted(runs[:, 0], own[:, 0], "right") - 1).tolist(), peaks, strict=True
        ):
            if run not in best or peak.surprisal > best[run].surprisal:
                best[run] = peak
        ended = int((runs[:, 1] < safe).sum())
        self._open, self._peaks = runs[ended:], [peak for run, peak in best.items() if run >= ended]
        starts, ends = runs.T.tolist()
        return [Cluster(starts[run], ends[run], peak) for run, peak in sorted(best.items()) if run < ended]


def polar(target: Target, theta: NDArray) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """An event's amplitudes and phases, for θ (l,) in raw units."""
    if isinstance(signal := target.signal, Harmonics):
        if not target.is_complex:
            cosines, sines = theta.reshape(-1, 2, signal.count).swapaxes(0, 1)
            theta = cosines - 1j * sines
        # An error in the frequency leaves the phase at the middle of the window alone.
        turns = signal.cycles * target.window / 2 * np.arange(1, signal.count + 1)
        theta = (theta.reshape(-1, signal.count) * np.exp(2j * np.pi * turns)).ravel()
    if np.iscomplexobj(theta):
        return tuple(np.abs(theta).tolist()), tuple(np.angle(theta).tolist())
    return tuple(theta.tolist()), ()
