"""An unknown fundamental: the best test on a grid of frequencies, and the price of having looked."""

import math
from dataclasses import replace

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import optimize
from torch import Tensor

from lrao_pl.scoring.model import Model
from lrao_pl.theory.asymptotics import Array
from lrao_pl.theory.signals import Harmonics, Template

MAX_GRID = 4096
MAX_GRID_VALUES = 2**23
"""The most numbers in all the grid's matrices H together; the tests keep a few copies of each."""

_LIKELY, _CERTAIN = 4.6, 14.0  # The surprisals of p = 0.01 and of p = 1e-6.
_MATCHED_SHARE = 0.05
# A search seeks out the frequency where the noise is loudest against its calibration, and no real spectrum
# is known exactly or stands still. So the best surprisal counts as if the noise there were 5% stronger.
_TRUST = 0.95


def harmonic_count(model: Model) -> int:
    """The number of harmonics in a model's signal, which must be periodic."""
    if not isinstance(model.signal, Harmonics):
        raise ValueError("a search needs a detector of harmonics; a template has no frequency")
    return model.signal.count


def tuned(model: Model, cycles: float) -> Model:
    """The model for another fundamental, in cycles per sample."""
    return replace(model, signal=Harmonics(float(cycles), harmonic_count(model)))


def frequency_grid(model: Model, low: float, high: float, sample_rate: float | None) -> Array:
    """Fundamentals in cycles per sample, for limits in hertz if there is a rate.

    The highest harmonic moves by at most half a DFT bin from one to the next.
    """
    count = harmonic_count(model)
    if not 0 < low < high < math.inf:
        raise ValueError(f"a search needs 0 < LOW < HIGH, not {low:g}:{high:g}")
    ends = [Harmonics(limit, count, sample_rate) for limit in (low, high)]
    size = math.ceil((ends[1].cycles - ends[0].cycles) * 2 * count * model.window) + 1
    if size > (most := min(MAX_GRID, MAX_GRID_VALUES // (model.window * model.dof))):
        raise ValueError(
            f"the search needs {size:,} frequencies, and the limit for this detector is {most:,}; "
            "narrow the range, or fit with a shorter window or fewer harmonics"
        )
    for end in ends:
        try:
            end.matrix(model.window)
        except ValueError as error:
            raise ValueError(f"cannot search at {end.frequency:g} {end.unit}: {error}") from None
    return np.linspace(ends[0].cycles, ends[1].cycles, size)


class Search:
    """The tests of one model at each fundamental of a `grid` (points,), in cycles per sample."""

    def __init__(self, model: Model, grid: Array) -> None:
        self.grid = grid
        self._step = float(grid[1] - grid[0])
        self._tests = [tuned(model, cycles).test for cycles in grid]

    def surprisals(self, features: Tensor) -> Array:
        """−ln p of each window at each frequency taken alone, (count, points)."""
        return np.stack([test.surprisal(features) for test in self._tests], 1)

    def settle(self, model: Model, samples: Array) -> Model:
        """From the model tuned to a raw window's (N,) best grid point, the one tuned to its fundamental."""
        model, multiples = self._refine(model, samples), range(harmonic_count(model), 1, -1)
        for multiple in multiples:
            cycles = multiple * _cycles(model)
            if cycles <= self.grid[-1] + self._step and _only_multiples(model, samples, multiple):
                return self._refine(tuned(model, min(cycles, self.grid[-1])), samples)
        for multiple in reversed(multiples):
            cycles = _cycles(model) / multiple
            if cycles >= self.grid[0] and _is_overtone(model, samples, multiple):
                return self._refine(tuned(model, cycles), samples)
        return model

    def _refine(self, model: Model, samples: Array) -> Model:
        """Gauss-Newton steps between the grid points, with the model's own estimator."""
        orders = np.arange(1, harmonic_count(model) + 1)
        radians = 2 * np.pi * (np.arange(model.window) - (model.window - 1) / 2)
        for _ in range(2):
            fit, shapes = model.amplitudes(samples)[0], model.shapes.numpy()
            cosines, sines = fit.reshape(2, -1)
            wave = shapes @ fit
            slope = radians * (shapes @ np.concatenate([orders * sines, -orders * cosines]))
            pair = Template(np.column_stack([wave, self._step * slope]) / np.abs(wave).max())
            size, shift = replace(model, signal=pair).amplitudes(samples)[0]
            cycles = _cycles(model) + self._step * np.clip(shift / size, -1, 1)
            model = tuned(model, np.clip(cycles, self.grid[0], self.grid[-1]))
        return model


def _cycles(model: Model) -> float:
    assert isinstance(model.signal, Harmonics)
    return model.signal.cycles


def _between(lower: Model, multiple: int) -> NDArray[np.bool_]:
    """Which columns (l,) of a model are no harmonics of `multiple` times its fundamental."""
    return np.tile(np.arange(1, harmonic_count(lower) + 1) % multiple != 0, 2)


def _surprisal(model: Model, columns: NDArray[np.bool_], samples: Array) -> float:
    features = model.features(model.normalise(samples[None]))
    return float(model.test_for(model.shapes[:, columns.tolist()]).surprisal(features)[0])


def _only_multiples(model: Model, samples: Array, multiple: int) -> bool:
    """Whether a window's signal lies in every `multiple`th harmonic alone, as seen from a subharmonic."""
    between = _between(model, multiple)
    rest = samples - model.shapes.numpy() @ (model.amplitudes(samples)[0] * ~between)
    whole = model.test.surprisal(model.features(model.normalise(samples[None])))[0]
    # A faint signal has little evidence to spare for its other harmonics, so less is asked of it.
    return bool(_surprisal(model, between, rest) < np.clip(whole / 4, _LIKELY, _CERTAIN))


def _is_overtone(model: Model, samples: Array, multiple: int) -> bool:
    """Whether the model has caught only the `multiple`th harmonic of a window's signal, and those above."""
    lower, fit = tuned(model, _cycles(model) / multiple), model.amplitudes(samples)[0]
    between, rest = _between(lower, multiple), samples - model.shapes.numpy() @ fit
    # The edges of a loud burst spill into all frequencies beyond doubt, but only faintly.
    sizeable = np.linalg.norm(lower.amplitudes(rest)[0, between]) > 0.3 * np.linalg.norm(fit)
    return bool(sizeable and _surprisal(lower, between, rest) > _CERTAIN)


class SearchLaw:
    """Turns the best surprisal s on a grid of G points into that of the whole search.

    The grid acts as n = 1 + (G − 1)(1 − exp(−c√s)) independent tests. Like the count of a smooth process's
    excursions, n grows as √s, until each point stands alone. The one constant c is set so that the law
    has the right 5% point on simulated noise, which takes in the harmonics that grid points share.
    """

    def __init__(self, model: Model, search: Search) -> None:
        generator, rows = torch.Generator().manual_seed(0), min(1000, max(1, 2**17 // model.window))
        draws = min(4000, max(1000, 2**19 // model.window))
        noise = (model.calibrated.surrogate(rows, generator) for _ in range(math.ceil(draws / rows)))
        best = np.concatenate([search.surprisals(features).max(1) for features in noise])
        level = float(np.quantile(best, 1 - _MATCHED_SHARE))
        tests = math.log1p(-_MATCHED_SHARE) / math.log1p(-math.exp(-level))
        self._others = len(search.grid) - 1
        self._growth = -math.log1p(-min(max((tests - 1) / self._others, 0), 0.99)) / math.sqrt(level)

    def __call__(self, best: Array) -> Array:
        best = _TRUST * np.maximum(best, 0)
        tests = 1 - self._others * np.expm1(-self._growth * np.sqrt(best))
        # Beyond 30 the correction is the plain factor n, and exp(−s) would soon underflow.
        near = np.clip(best, 1e-15, 30)
        return np.maximum(best - 30, 0) - np.log(-np.expm1(tests * np.log1p(-np.exp(-near))))

    def single_pfa(self, pfa: float) -> float:
        """The p-value at one frequency that the search turns into `pfa`."""
        wanted = -math.log(pfa)
        most = (wanted + math.log(self._others + 2)) / _TRUST
        return math.exp(-optimize.brentq(lambda best: self(np.array(best)) - wanted, 0, most))
