"""Notice when the noise is much louder or quieter than the noise that a model knows."""

import numpy as np

from lrao_pl.scoring.model import Model
from lrao_pl.theory.asymptotics import Array

_GROUP, _FEWEST = 64, 8
_FAR = 2.0


class DriftWatch:
    """Judges windows in groups by their median roughness, which a burst or a short signal does not move.

    Attributes:
        found: The first group that was far off: its first sample's position, and its level over the
            model's. None until there is one.
    """

    def __init__(self) -> None:
        self.found: tuple[int, float] | None = None
        self._group: list[Array] = []
        self._start = 0

    def add(self, model: Model, start: int, samples: Array) -> None:
        """Take the raw window (N,) that begins at sample `start`."""
        if self.found:
            return
        if not self._group:
            self._start = start
        self._group.append(samples)
        if len(self._group) == _GROUP:
            self.judge(model)

    def judge(self, model: Model) -> None:
        """Judge the windows that wait, if they are enough."""
        if len(self._group) >= _FEWEST:
            ratio = float(np.median(model.roughness_of(model.normalise(self._group)))) / model.roughness
            if not 1 / _FAR <= ratio <= _FAR:
                self.found = self._start, ratio
        self._group = []
