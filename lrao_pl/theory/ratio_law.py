"""The law of a weighted sum of squared normals over an independent estimate of their variance."""

import numpy as np
from scipy.interpolate import CubicSpline

from lrao_pl.theory.asymptotics import Array


def log_tail(ratios: Array, weights: Array, dof: float) -> Array:
    """ln P(Σ wᵢzᵢ² > t·χ²_ν/ν) at each t of `ratios` (points,), for `weights` (l,) and ν = `dof`.

    The moment-generating function is inverted along a hyperbola through its saddle point. There the
    integrand hardly oscillates, so the result keeps its relative accuracy far into the tail.
    """
    rates = np.column_stack([np.tile(-2 * weights, (len(ratios), 1)), 2 * ratios / dof])
    powers = np.append(np.full(len(weights), 0.5), dof / 2)
    low, high = np.zeros(len(ratios)), np.full(len(ratios), 0.5 / weights.max())
    for _ in range(32):
        saddle = (low + high) / 2
        pulls = rates / (1 + rates * saddle[:, None])
        rising = pulls @ powers + 1 / saddle < 0
        low, high = np.where(rising, low, saddle), np.where(rising, saddle, high)
    width = (pulls**2 @ powers + saddle**-2)[:, None] ** -0.5
    step, bend = 0.2, 0.3
    nodes = step * (np.arange(72) + 0.5)
    path = saddle[:, None] + width * (1j * np.sinh(nodes) + bend * (np.cosh(nodes) - 1))
    exponent = -np.log(1 + rates[:, None] * path[..., None]) @ powers - np.log(path)
    peak = exponent[:, :1].real
    integral = (np.exp(exponent - peak) * width * (np.cosh(nodes) - 1j * bend * np.sinh(nodes))).real.sum(1)
    return peak[:, 0] + np.log(integral * step / np.pi)


class RatioLaw:
    """`log_tail` as a table, for weights that sum to 1. Calling it turns ratios into −ln p."""

    def __init__(self, weights: Array, dof: float) -> None:
        # Dense where the law has its mass, around a ratio of 1, and reaching from 1e-5 to 1e14.
        grid = 0.5 * np.sinh(np.linspace(-3.8, 4.85, 56))
        surprisal = -log_tail(np.exp(grid), weights, dof)
        # Where p is within rounding of 1, its logarithm is noise.
        first = np.flatnonzero(np.append(True, surprisal < 1e-5))[-1]
        self._range = np.exp(grid[[first, -1]])
        self._spline = CubicSpline(grid[first:], np.log(surprisal[first:]))

    def __call__(self, ratios: Array) -> Array:
        return np.exp(self._spline(np.log(np.clip(ratios, *self._range))))
