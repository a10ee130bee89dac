"""The whole chain from raw windows to a statistic."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from lrao_pl.networks.base import Network
from lrao_pl.recordings.windows import in_blocks
from lrao_pl.scoring.base import Calibration, ScoreTest
from lrao_pl.theory.asymptotics import Array, p_value
from lrao_pl.theory.autoregression import whiten
from lrao_pl.theory.robust import huber_fit, level
from lrao_pl.theory.signals import Signal


@dataclass(frozen=True, eq=False)
class Model:
    """Normalise, whiten, apply the network, test. `dataclasses.replace` gives a variant.

    Attributes:
        signal: What to look for.
        window: N, in samples.
        centre: The noise's median, in raw units.
        scale: The noise's robust scale, in raw units.
        network: The odd transform.
        design: The network's name and constructor arguments.
        whitener: A table of prediction-error filters, or None if the network sees the samples as they are.
        calibration: None until training has ended.
        sample_rate: Of the training noise in hertz, if known.
        roughness: The median of `roughness_of` over the training noise.
        record: Plain data on how it was made: `recipe`, `seed`, `options`, `data` and `report`.
    """

    signal: Signal
    window: int
    centre: float
    scale: float
    network: Network
    design: dict[str, Any]
    whitener: Tensor | None = None
    calibration: Calibration | None = None
    sample_rate: float | None = None
    roughness: float = 1.0
    record: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def shapes(self) -> Tensor:
        """H (N, l)."""
        return self.signal.matrix(self.window)

    @property
    def dof(self) -> int:
        """l, the degrees of freedom of the statistic."""
        return self.shapes.shape[1]

    @cached_property
    def test(self) -> ScoreTest:
        """The test for the model's own signal."""
        return self.test_for(self.shapes)

    @property
    def calibrated(self) -> Calibration:
        """The calibration, or an error if there is none yet."""
        if self.calibration is None:
            raise ValueError("the detector is not fitted yet")
        return self.calibration

    def test_for(self, shapes: Tensor) -> ScoreTest:
        """The test for any H (N, l). It reads the same `features`, so it costs no further network pass."""
        return self.calibrated.test(self.prepare(shapes.T).T, shapes)

    def normalise(self, windows: ArrayLike) -> Tensor:
        """Raw windows (count, N) in float64, less the centre and over the scale."""
        return torch.from_numpy((np.asarray(windows, dtype=np.float64) - self.centre) / self.scale)

    def prepare(self, normalised: Tensor) -> Tensor:
        """The network's inputs for normalised windows (count, N). This step is linear."""
        return normalised if self.whitener is None else whiten(normalised, self.whitener)

    def features(self, normalised: Tensor) -> Tensor:
        """What any test needs of normalised windows (count, N)."""
        # Float32 networks would turn anything larger into infinity.
        return self.calibrated.features(self.network, self.prepare(normalised).clamp(-1e30, 1e30))

    def score(self, normalised: Tensor) -> Array:
        """The statistic (count,) of normalised windows."""
        return self.test.statistic(self.features(normalised))

    def in_blocks(self, function: Callable[[Tensor], Array], windows: ArrayLike) -> Array:
        """Check raw windows (count, N), and apply `function` to normalised blocks of them."""
        return in_blocks(lambda block: function(self.normalise(block)), windows, self.window)

    def statistic(self, windows: ArrayLike) -> Array:
        """(count,) of raw windows; χ² with `dof` degrees of freedom on noise."""
        return self.in_blocks(self.score, windows)

    def p_value(self, windows: ArrayLike) -> Array:
        """(count,) of raw windows."""
        return p_value(self.statistic(windows), self.dof)

    def one_sided(self, windows: ArrayLike) -> Array:
        """The LLMP statistic (count,) of raw windows; standard normal on noise."""
        return self.in_blocks(lambda block: self.test.one_sided(self.features(block)), windows)

    def lblue(self, windows: ArrayLike) -> Array:
        """θ̂ (count, l) in raw units, linearised about θ = 0. It reads low for a signal that is not weak."""
        return self.scale * self.in_blocks(lambda block: self._step(block).numpy(), windows)

    def amplitudes(self, windows: ArrayLike) -> Array:
        """θ̂ (count, l) in raw units for a signal of any strength: the LBLUE about a robust first fit."""

        def refine(block: Tensor) -> Array:
            fit = huber_fit(self.prepare(block), self.prepare(self.shapes.T).T)
            for _ in range(2):
                fit = fit + self._step(block - fit @ self.shapes.T)
            return fit.numpy()

        return self.scale * self.in_blocks(refine, windows)

    def roughness_of(self, normalised: Tensor) -> Array:
        """Each window's robust scale from one input sample to the next, (count,): a gauge of drift."""
        return level(self.prepare(normalised).diff())[:, 0].numpy()

    def _step(self, normalised: Tensor) -> Tensor:
        return self.test.lblue(self.features(normalised), self.prepare(normalised))
