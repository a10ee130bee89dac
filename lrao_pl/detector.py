"""`LRaoDetector`: fit, apply, save and load."""

import copy
import warnings
from numbers import Integral
from pathlib import Path
from typing import Any, Self

from numpy.typing import ArrayLike

from lrao_pl.scoring.file import load_model, save_model
from lrao_pl.scoring.model import Model
from lrao_pl.scoring.summary import summarise
from lrao_pl.theory.asymptotics import Array, threshold
from lrao_pl.theory.signals import Signal, Template, as_signal, window_for
from lrao_pl.training.data import NoiseDataModule
from lrao_pl.training.finish import retargeted
from lrao_pl.training.folds import Split
from lrao_pl.training.loop import train
from lrao_pl.training.recipe import Recipe
from lrao_pl.warning import LRaoWarning


class LRaoDetector:
    """Learns a noise from a recording of it alone, then tests windows for a signal of known shape.

    Args:
        signal: `Harmonics`, a `Template`, or a bare matrix H of shape (window, l).
        window: The samples in one decision. By default a template's length, and otherwise 128.
        recipe: "robust", or "paper" for the method exactly as published.
        seed: The same seed and noise give the same detector.
        options: Changes to the recipe, such as `max_epochs`; docs/commands.md lists them.

    Raises:
        ValueError: For any bad input, here and in every method.
    """

    def __init__(
        self,
        signal: Signal | ArrayLike,
        window: int | None = None,
        recipe: str = "robust",
        seed: int = 0,
        **options: Any,
    ) -> None:
        if not isinstance(seed, Integral) or not 0 <= seed < 2**32:
            raise ValueError(f"the seed must be a whole number from 0 to 2**32 - 1, not {seed!r}")
        self.signal: Signal = as_signal(signal)
        self.recipe: str = recipe
        self.seed: int = int(seed)
        self.window: int = window_for(self.signal, window)
        self._dof: int = self.signal.matrix(self.window).shape[1]
        self._recipe: Recipe = Recipe.of(recipe, options)
        self._model: Model | None = None

    def fit(self, noise: ArrayLike) -> Self:
        """Train and calibrate on noise in raw units: a 1-D series, or windows (count, window).

        NaN in a series marks a gap. Windows that touch one are left out, with a warning.
        """
        split = Split.for_recipe(self.recipe, folds=0, seed=self.seed)
        data = NoiseDataModule(noise, self.window, split, self.signal.sample_rate)
        self._model = train(self.signal, data, self._recipe, self.seed)
        gaps = [f"{data.dropped} windows touch a NaN gap and were left out"] * bool(data.dropped)
        for message in gaps + self.report_["warnings"]:
            warnings.warn(message, LRaoWarning, stacklevel=2)
        return self

    def statistic(self, windows: ArrayLike) -> Array:
        """The statistic (count,) of raw windows (count, window): χ² with l degrees on noise."""
        return model_of(self).statistic(windows)

    def p_value(self, windows: ArrayLike) -> Array:
        """The probability (count,) that noise alone gives each window's statistic or more."""
        return model_of(self).p_value(windows)

    def threshold(self, pfa: float) -> float:
        """The statistic that a window of noise exceeds with probability `pfa`."""
        return float(threshold(pfa, self._dof))

    def one_sided(self, windows: ArrayLike) -> Array:
        """The LLMP statistic (count,) for a template of one shape: standard normal on noise."""
        return model_of(self).one_sided(windows)

    def estimate(self, windows: ArrayLike) -> Array:
        """The LBLUE of θ in raw units, (count, l). For harmonics: cosine amplitudes, then sine.

        The paper's recipe linearises about θ = 0, and so reads low for a signal that is not weak. The
        robust recipe linearises about a first fit to each window, and holds at any strength.
        """
        model = model_of(self)
        return model.amplitudes(windows) if self._recipe.robust else model.lblue(windows)

    def retarget(
        self, signal: Signal | ArrayLike, window: int | None = None, noise: ArrayLike | None = None
    ) -> Self:
        """A detector with the same network for another signal or window length, without training.

        With raw `noise` it is calibrated afresh, which another window length requires.
        """
        model, signal = model_of(self), as_signal(signal)
        if window is None:
            window = signal.window if isinstance(signal, Template) else self.window
        return self._around(retargeted(model, signal, window, noise))

    def summary(self) -> str:
        """What the fit chose and measured, in a few lines of text."""
        return summarise(model_of(self))

    @property
    def report_(self) -> dict[str, Any]:
        """The facts of `summary` as plain data; docs/python.md lists the keys."""
        return copy.deepcopy(model_of(self).record["report"])

    @property
    def epochs_(self) -> int:
        """The number of epochs that training ran."""
        return int(self.report_["epochs"])

    def save(self, path: str | Path) -> None:
        """Write the fitted detector atomically, in the format that the `lrao` command uses."""
        save_model(model_of(self), path)

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Open a saved detector. No code in the file is run."""
        return cls._around(load_model(path))

    @classmethod
    def _around(cls, model: Model) -> Self:
        record = model.record
        detector = cls(model.signal, model.window, record["recipe"], record["seed"], **record["options"])
        detector._model = model
        return detector


def model_of(detector: LRaoDetector) -> Model:
    """The fitted model inside a detector, for the package's own use."""
    if detector._model is None:
        raise ValueError("the detector is not fitted yet; call fit or load first")
    return detector._model
