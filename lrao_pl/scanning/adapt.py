"""Follow drifting noise without learning the signal as part of it.

Learning only from windows that passed the test would cut off the upper tail of the very thing that is
calibrated, and would still let in every window where a lasting signal went unseen. So only windows that
noise cannot explain are left out, and the rest are cleaned together: where they hold more power along the
signal than beside it, measured against the detector as it was fitted, the excess is taken out.
"""

from collections import deque
from dataclasses import replace

import numpy as np
import torch

from lrao_pl.scanning.search import Search, tuned
from lrao_pl.scoring.model import Model
from lrao_pl.theory.asymptotics import Array
from lrao_pl.theory.signals import MAX_COLUMNS, Harmonics, Template
from lrao_pl.training.data import NoiseDataModule
from lrao_pl.training.folds import Split
from lrao_pl.training.loop import train
from lrao_pl.training.recipe import Recipe

UPDATE_EVERY = 48
"""Window lengths from one update to the next."""
LOUD = 14.0
"""The surprisal from which a window, and any that overlaps it, is not learned from: p is under 1e-6."""

_POOL, _FEWEST = 144, 80
_EPOCHS, _SLOWER = 3, 10
# An excess counts from this many standard errors. A search picks the largest of many, and would take every
# swell of real noise for a signal; nor can it detect one as faint as those that this lets through.
_SIGMAS, _SEARCH_SIGMAS = 2.5, 6.0
_MOST_SIGNALS = 3


def require_adaptable(model: Model) -> None:
    """Refuse a signal that leaves no room in the window for the shapes that it is compared with."""
    if model.dof > (most := min(MAX_COLUMNS // 2, model.window // 4)):
        raise ValueError(
            f"adapting needs a signal of at most {most} shapes (two a harmonic) with this window, "
            f"not {model.dof}"
        )


class Adapter:
    """Collects recent quiet windows, and makes new models of them.

    Args:
        fitted: The detector's own model, which stays the measure of what is signal.
    """

    def __init__(self, fitted: Model) -> None:
        self._fitted = fitted
        self._pool: deque[Array] = deque(maxlen=_POOL)
        self._waiting: deque[tuple[int, Array]] = deque()
        self._fresh, self._loud_until = 0, 0
        options = fitted.record["options"]
        gentle = {"max_epochs": _EPOCHS, "learning_rate": options["learning_rate"] / _SLOWER}
        self._recipe = Recipe.of(fitted.record["recipe"], options | gentle)

    def offer(self, start: int, samples: Array) -> None:
        """Take the raw window (N,) at sample `start`. Calls to this and `shun` come in order of time."""
        self._admit(start)
        if start >= self._loud_until:
            self._waiting.append((start, samples))

    def shun(self, start: int) -> None:
        """Learn nothing that overlaps the window at sample `start`."""
        self._admit(start)
        self._waiting.clear()
        self._loud_until = start + self._fitted.window

    def _admit(self, now: int) -> None:
        while self._waiting and self._waiting[0][0] + self._fitted.window <= now:
            self._pool.append(self._waiting.popleft()[1])
            self._fresh += 1

    def update(self, model: Model, search: Search | None) -> Model | None:
        """The successor of the model in use, or None while there is too little new to learn from."""
        if len(self._pool) < _FEWEST or self._fresh < UPDATE_EVERY // 4:
            return None
        self._fresh, noise = 0, np.array(self._pool)
        for _ in range(_MOST_SIGNALS if search else 1):
            aimed = _likeliest(model, search, noise) if search else model
            excess = self._excess(aimed, noise, _SEARCH_SIGMAS if search else _SIGMAS)
            if not excess.any():
                break
            noise -= excess
        seed = model.record["seed"]
        split = Split.for_recipe(self._recipe.recipe, folds=0, seed=seed)
        data = NoiseDataModule(noise, model.window, split, model.sample_rate)
        return train(model.signal, data, self._recipe, seed, previous=model)

    def _excess(self, model: Model, windows: Array, sigmas: float) -> Array:
        """The part (count, N) of raw windows that lies along the model's signal and is not noise."""
        both = Template(torch.cat([model.shapes, _controls(model)], 1).numpy())
        fits = replace(model, signal=both).amplitudes(windows)
        expected = torch.linalg.inv(replace(self._fitted, signal=both).test.information).diagonal().numpy()
        # Each window counts by its own level, so that a few noisy ones do not decide for all.
        levels = model.scale * model.roughness_of(model.normalise(windows))
        together = 2 if isinstance(model.signal, Harmonics) else 1

        def ratio(values: Array) -> Array:
            """Power along each shape over that along its control, (l,); a harmonic's two count as one."""
            power = np.square(values / levels[:, None]).mean(0) / expected
            along, beside = power.reshape(2, together, -1).mean(1)
            return np.tile(along / beside, together)

        beyond_chance = np.log(ratio(fits)) > sigmas * 2 / np.sqrt(together * len(windows))
        # What all windows share goes entirely, or the centre would creep up to a lasting offset.
        varying = fits - fits.mean(0)
        noise = varying[:, : model.dof] / np.sqrt(np.maximum(ratio(varying), 1))
        return (beyond_chance * (fits[:, : model.dof] - noise)) @ model.shapes.numpy().T


def _controls(model: Model) -> torch.Tensor:
    """Shapes (N, l) that meet much the same noise as the signal's, but not the signal.

    They are the signal moved a little in frequency, or else in time, whichever first overlaps it little.
    """
    shapes, window = model.shapes, model.window
    turn = 2 * torch.pi * (torch.arange(window, dtype=torch.float64)[:, None] - (window - 1) / 2) / window
    candidates = [shapes * torch.cos(bins * turn) for bins in (2, 3, 1, 4)]
    candidates += [shapes.roll(shift, 0) for shift in (window // 4, -window // 4, window // 2)]
    basis = torch.linalg.qr(shapes).Q
    overlaps = [float(torch.linalg.matrix_norm(basis.T @ torch.linalg.qr(one).Q, 2)) for one in candidates]
    return candidates[int(np.argmin(np.maximum(overlaps, 0.4)))]


def _likeliest(model: Model, search: Search, windows: Array) -> Model:
    """The model tuned to where raw windows (count, N) together look most like a signal."""
    profile = search.surprisals(model.features(model.normalise(windows))).mean(0)
    best = float(index := int(profile.argmax()))
    if 0 < index < len(profile) - 1:
        before, top, after = profile[index - 1 : index + 2]
        best += (after - before) / (2 * (2 * top - before - after))
    return tuned(model, np.interp(best, np.arange(len(profile)), search.grid))
