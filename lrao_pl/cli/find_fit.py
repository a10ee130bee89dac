"""The detector that the options of `lrao find` describe."""

import argparse
from collections.abc import Callable
from dataclasses import replace

from numpy.typing import NDArray

from lrao_pl.cli.scan_settings import settings_of
from lrao_pl.cli.signals import build_signal, default_window
from lrao_pl.recordings.series import Values
from lrao_pl.recordings.simulate import is_simulated
from lrao_pl.recordings.source import naming
from lrao_pl.scanning.recording import Recording
from lrao_pl.scanning.settings import Settings
from lrao_pl.scoring.model import Model
from lrao_pl.scoring.record import Origin
from lrao_pl.theory.signals import Signal
from lrao_pl.theory.statistics import require_one_parameter
from lrao_pl.theory.target import Target
from lrao_pl.training.data import NoiseDataModule
from lrao_pl.training.loop import train
from lrao_pl.training.module import LRaoModule
from lrao_pl.training.progress import EpochBar


def prepare(options: argparse.Namespace, recording: Recording) -> tuple[Callable[[Values], Model], Settings]:
    """A function that fits noise (n, channels), and the scan's settings. What can be refused now, is."""
    target = _target(options, recording)
    settings = settings_of(options, recording.sample_rate, recording.channels)
    if options.one_sided:
        require_one_parameter(target.for_samples(recording.is_complex).dof)
    if options.alarms_per_hour and not recording.sample_rate:
        raise ValueError("--alarms-per-hour needs a sample rate; the file has none, so give --sample-rate")
    recipe = {"max_epochs": options.epochs}
    if options.search or options.bank:
        recipe["target"] = "any"  # Otherwise the network would favour the frequencies of one member.
    origin = Origin(name=recording.path.name, path=str(recording.path.expanduser().resolve()))
    origin = replace(origin, simulated=is_simulated(recording.channels), channels=list(recording.channels))

    def fit(noise: Values) -> Model:
        module = LRaoModule(
            target.signal, target.window, options.recipe, options.seed, target.steering, **recipe
        )
        samples = noise if target.has_channels else noise[:, 0]
        data = NoiseDataModule(samples, target.window, recording.sample_rate, folds=0)
        data.origin = origin
        with naming(recording.path):
            return train(module, data, [EpochBar()]).model

    return fit, settings


def _target(options: argparse.Namespace, recording: Recording) -> Target:
    """What the detector is fitted for: of a bank its first template, and of a search its middle."""
    count = len(recording.channels)

    def signal_at(frequency: float | None) -> tuple[Signal, NDArray | None]:
        return build_signal(
            frequency,
            options.harmonics,
            "auto",
            options.bank[0] if options.bank else options.template,
            recording.sample_rate,
            recording.channels,
            range(count - len(options.witness or ()), count),
            recording.is_complex,
            options.any_direction,
        )

    frequency, window = options.frequency, options.window
    if options.search:
        if options.search[0] <= 0 and not recording.is_complex:
            raise ValueError("a search of real samples needs 0 < LOW < HIGH")
        ends = [signal_at(end)[0] for end in options.search if end]
        window = max(default_window(end, window) for end in ends)
        frequency = frequency or _middle(*options.search)
    signal, steering = signal_at(frequency)
    return Target.of(signal, default_window(signal, window), steering)


def _middle(low: float, high: float) -> float:
    """Of a range, or of its longer side if it crosses zero, which belongs to the baseline."""
    if low < 0 < high:
        return (high if high >= -low else low) / 2
    return (low + high) / 2
