"""What every baseline shares: checked input, normalisation and blockwise scoring."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Self

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from lrao_pl.recordings.windows import centre_and_scale, check_windows, cut_windows
from lrao_pl.theory.asymptotics import Array
from lrao_pl.theory.signals import Signal, Template, as_signal

_FEWEST_WINDOWS = 5
_BLOCK_SAMPLES = 2**16


class Baseline(ABC):
    """A detector of `signal` in windows of `window` samples: by default a template's length, or 128."""

    def __init__(self, signal: Signal | ArrayLike, window: int | None = None) -> None:
        self.signal: Signal = as_signal(signal)
        own = self.signal.window if isinstance(self.signal, Template) else 128
        self.window: int = own if window is None else window
        self._shapes = self.signal.matrix(self.window)
        self._centre = self._scale = 0.0

    def fit(self, noise: ArrayLike) -> Self:
        """Learn from noise in raw units: windows (count, window), or a series with NaN in its gaps."""
        windows, _ = cut_windows(noise, self.window)
        if len(windows) < _FEWEST_WINDOWS:
            raise ValueError(f"too few windows without a gap: {len(windows)} of the {_FEWEST_WINDOWS} needed")
        centre, scale = centre_and_scale(windows)
        # A fit that fails halfway must not pass for a finished one.
        self._scale = 0.0
        self._fit(torch.from_numpy((windows - centre) / scale))
        self._centre, self._scale = centre, scale
        return self

    def statistic(self, windows: ArrayLike) -> Array:
        """The statistic (count,) of raw windows (count, window). A signal raises it."""
        return self._apply(self._statistic, windows)

    @abstractmethod
    def p_value(self, windows: ArrayLike) -> Array:
        """The probability (count,) that noise alone gives each raw window's statistic or more."""

    @abstractmethod
    def _fit(self, noise: Tensor) -> None:
        """Learn from normalised noise (count, N) in float64."""

    @abstractmethod
    def _statistic(self, windows: Tensor) -> Tensor:
        """(count,) of normalised windows (count, N)."""

    def _apply(self, function: Callable[[Tensor], Tensor], windows: ArrayLike) -> Array:
        if not self._scale:
            raise ValueError("the detector is not fitted yet; call fit first")
        checked = check_windows(windows, self.window)
        # The FFT refuses an empty batch, so a window of zeros gives an empty result its shape.
        filled = checked if len(checked) else np.zeros((1, self.window))
        blocks = np.array_split(filled, -(-filled.size // _BLOCK_SAMPLES))
        normalised = ((block.astype(np.float64) - self._centre) / self._scale for block in blocks)
        return torch.cat([function(torch.from_numpy(block)) for block in normalised]).numpy()[: len(checked)]
