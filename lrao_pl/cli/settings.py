"""The `data`, `signal` and `injection` sections of a config, and the objects that they describe."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from lrao_pl.recordings.fetch import locate
from lrao_pl.recordings.read import read_channels, read_series
from lrao_pl.recordings.series import Series
from lrao_pl.recordings.simulate import SIMULATED, simulate_magnetometer
from lrao_pl.recordings.windows import require_same_rate
from lrao_pl.theory.signals import MAX_WINDOW, Harmonics, Signal, Template, window_for
from lrao_pl.training.folds import Split


@dataclass(frozen=True)
class DataSettings:
    """The noise, and how its windows are split.

    Args:
        path: A recording of noise alone. A bare name is also sought in LRAO_DATA_DIR and ./data. Without
            a path, 10,000 samples of simulated noise are used.
        channel: A name or 0-based position, if the file has several.
        sample_rate: In hertz, if the file gives none.
        window: Samples in one decision. By default a template's length, or else the first of 128, 256, ...
            that holds three periods.
        folds: The windows are split into this many parts, of which one is kept for `lrao test`; 0 keeps none.
        fold: That part, from 0; -1 is the last.
        inner_folds: The rest is split into this many, of which one validates. Default: 3 robust, 9 paper.
        inner_fold: That part.
        shuffle: Split at random instead of in time order. Default: false robust, true paper.
    """

    path: str | None = None
    channel: str | int | None = None
    sample_rate: float | None = None
    window: int | None = None
    folds: int = 10
    fold: int = -1
    inner_folds: int | None = None
    inner_fold: int = -1
    shuffle: bool | None = None

    def read(self) -> tuple[Series, dict[str, Any]]:
        """The series, and plain data on its origin."""
        if self.path is None:
            if self.channel is not None:
                raise ValueError("the simulated noise has no channels; name a recording")
            series = Series(simulate_magnetometer().values, self.sample_rate)
            return series, {"name": SIMULATED, "simulated": True, "path": None}
        path = locate(self.path)
        series = read_series(path, self.channel, self.sample_rate)
        return series, {"name": path.name, "simulated": False, "path": str(path.resolve())}

    def split(self, recipe: str, seed: int) -> Split:
        """The split, with the recipe's choices where none was made."""
        names = ("folds", "fold", "inner_folds", "inner_fold", "shuffle")
        chosen = {name: getattr(self, name) for name in names if getattr(self, name) is not None}
        return Split.for_recipe(recipe, **chosen, seed=seed)

    def window_for(self, signal: Signal) -> int:
        """The window length in samples."""
        window = window_for(signal, self.window)
        if self.window is None and isinstance(signal, Harmonics):
            while window * signal.cycles < 3 and window < MAX_WINDOW:
                window *= 2
        return window


@dataclass(frozen=True)
class SignalSettings:
    """The signal to look for: harmonics of a frequency, or a template.

    Args:
        frequency: The fundamental.
        harmonics: How many, the fundamental included.
        unit: Of the frequency. "auto" is hertz if the sample rate is known, and else cycles per sample.
        template: A file with the signal's shape, or with several shapes as its channels.
    """

    frequency: float | None = None
    harmonics: int = 1
    unit: Literal["auto", "hertz", "cycles"] = "auto"
    template: str | None = None

    def build(self, sample_rate: float | None) -> Signal:
        """The signal model for noise at this rate (Hz)."""
        if self.template is not None:
            if self.frequency is not None or self.harmonics != 1:
                raise ValueError("give either a frequency with its harmonics or a template, not both")
            return _read_template(Path(self.template), sample_rate)
        if self.frequency is None:
            raise ValueError("say what to look for with --frequency or --template")
        if sample_rate is None and (self.unit == "hertz" or (self.unit == "auto" and self.frequency >= 0.5)):
            raise ValueError(
                f"{self.frequency:g} is at or above Nyquist in cycles per sample, or is meant in hertz; "
                "the recording has no sample rate, so give --sample-rate"
            )
        frequency = self.frequency * (sample_rate or 1) if self.unit == "cycles" else self.frequency
        return Harmonics(frequency, self.harmonics, sample_rate)


def _read_template(path: Path, sample_rate: float | None) -> Template:
    shapes = read_channels(path)
    if len({len(shape.values) for shape in shapes}) != 1:
        raise ValueError(f"{path}: a template needs one or more channels of equal length")
    require_same_rate(sample_rate, shapes[0].sample_rate, str(path))
    return Template(np.column_stack([shape.values for shape in shapes]), sample_rate)


@dataclass(frozen=True)
class InjectionSettings:
    """The signals that `lrao test` injects.

    Args:
        snr_db: Signal power over the recording's mean square: one value or a list. By default, three
            values around the detector's limit.
        draws: Random signals for each held-out window.
    """

    snr_db: float | list[float] | None = None
    draws: int = 50

    def levels(self) -> list[float] | None:
        """`snr_db` as a list."""
        return [self.snr_db] if isinstance(self.snr_db, int | float) else self.snr_db
