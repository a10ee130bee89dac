"""Judge a model by adding signals to noise that it has not seen."""

import math
from collections.abc import Callable

import numpy as np
import torch
from scipy import special, stats
from torch import Tensor

from lrao_pl.recordings.windows import block_rows
from lrao_pl.scoring.base import blocks
from lrao_pl.scoring.model import Model
from lrao_pl.theory.asymptotics import Array, threshold

REPORT_PFA = 0.05
"""The nominal false-alarm rate at which reports quote their figures."""


def scores(model: Model, noise: Tensor) -> Array:
    """The statistics (count,) of normalised windows, in bounded memory."""
    return np.concatenate([model.score(block) for block in blocks(noise)])


def inject(model: Model, noise: Tensor, rms: float, draws: int, seed: int) -> tuple[Array, Array]:
    """The statistics and the noncentralities θᵀJθ, both (draws·count,), with random signals added.

    `rms` is in units of the robust scale. The same seed gives the same signals at any `rms`.
    """
    theta = rms * model.signal.draw(draws * len(noise), torch.Generator().manual_seed(seed))
    pieces = torch.arange(len(theta)).split(block_rows(model.window))
    values = [model.score(noise[index % len(noise)] + theta[index] @ model.shapes.T) for index in pieces]
    return np.concatenate(values), _noncentrality(model, theta)


def _noncentrality(model: Model, theta: Tensor) -> Array:
    return (theta @ model.test.information * theta).sum(1).numpy()


def rank_auc(null: Array, alternative: Array) -> float:
    """The probability that a statistic with signal exceeds one without; ties count half."""
    ordered = np.sort(null)
    below = np.searchsorted(ordered, alternative, "left") + np.searchsorted(ordered, alternative, "right")
    return float(below.mean() / (2 * len(null)))


def _rms_reaching(
    goal: float, measure: Callable[[Array], float], model: Model, noise: Tensor, samples: int
) -> float:
    """The signal RMS at which `measure` of the statistics reaches `goal`; infinite if it never does.

    Each try injects signals into about `samples` samples, reusing the windows if they hold fewer.
    """
    draws = max(1, round(samples / noise.numel()))

    def excess(log_rms: float) -> float:
        value = measure(inject(model, noise, math.exp(log_rms), draws, seed=0)[0])
        # On the normal scale the measure is nearly a line in the logarithm, which suits interpolation.
        return float(special.ndtri(np.clip(value, 1e-3, 1 - 1e-3)) - special.ndtri(goal))

    # Walk in steps of 2.6 dB from where theory expects detection, until the goal lies between two.
    here = math.log(expected_rms(model))
    value = excess(here)
    step = -0.3 if value > 0 else 0.3
    for _ in range(24):
        following = excess(here + step)
        if (following > 0) != (value > 0):
            return math.exp(here + step * value / (value - following))
        here, value = here + step, following
    return math.exp(here) if step < 0 else math.inf


def expected_rms(model: Model) -> float:
    """The signal RMS, in robust scales, for which the χ² law predicts an AUC near 0.9."""
    theta = model.signal.draw(64, torch.Generator().manual_seed(0))
    # That takes λ ≈ 3.4·√l over the range of l in use.
    return math.sqrt(3.4 * math.sqrt(model.dof) / _noncentrality(model, theta).mean())


def separating_rms(model: Model, noise: Tensor) -> float:
    """The signal RMS, in robust scales, that gives an AUC of 0.9 in normalised noise (count, N)."""
    null = scores(model, noise)
    return _rms_reaching(0.9, lambda values: rank_auc(null, values), model, noise, 2**15)


def detectable_rms(model: Model, noise: Tensor) -> float:
    """The signal RMS, in robust scales, that is found 90% of the time at `REPORT_PFA`."""
    limit = threshold(REPORT_PFA, model.dof)
    return _rms_reaching(0.9, lambda values: float(np.mean(values > limit)), model, noise, 2**17)


def false_alarms(p_values: Array) -> dict[str, float | list[float]]:
    """The share of noise windows below `REPORT_PFA`, and its exact 95% interval."""
    result = stats.binomtest(int(np.sum(p_values < REPORT_PFA)), len(p_values))
    return {
        "nominal": REPORT_PFA,
        "measured": float(result.statistic),
        "interval": [float(end) for end in result.proportion_ci()],
        "windows": len(p_values),
    }
