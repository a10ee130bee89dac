"""Judge a model by adding signals to noise that it has not seen."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import torch
from scipy import special, stats
from torch import Tensor

from lrao_pl.scoring.base import block_rows, blocks
from lrao_pl.scoring.model import Model
from lrao_pl.theory.asymptotics import Array, threshold

Trial = tuple[Model, Tensor]
"""A calibrated model, and normalised noise (count, N) to try it on."""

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
    return np.concatenate(values), (theta @ model.test.information * theta).sum(1).numpy()


def rank_auc(null: Array, alternative: Array) -> float:
    """The probability that a statistic with signal exceeds one without; ties count half."""
    ordered = np.sort(null)
    below = np.searchsorted(ordered, alternative, "left") + np.searchsorted(ordered, alternative, "right")
    return float(below.mean() / (2 * len(null)))


def _rms_reaching(goal: float, measure: Callable[[Array], float], trials: Sequence[Trial]) -> float:
    """The signal RMS at which `measure` of the statistics first reaches `goal`; infinite if it never does."""
    model = trials[0][0]
    samples = sum(noise.numel() for _, noise in trials)
    draws = max(1, round(2**15 / samples))

    def excess(log_rms: float) -> float:
        values = [
            inject(one, noise, math.exp(log_rms), draws, seed)[0] for seed, (one, noise) in enumerate(trials)
        ]
        # On the normal scale the measure is nearly a line in the logarithm, which suits interpolation.
        return float(
            special.ndtri(np.clip(measure(np.concatenate(values)), 1e-3, 1 - 1e-3)) - special.ndtri(goal)
        )

    # Walk in steps of 2.6 dB from where theory expects detection, until the goal lies between two.
    here = 0.5 * math.log(10 / inject(model, trials[0][1][:1], 1, 16, 0)[1].mean())
    value = excess(here)
    step = -0.3 if value > 0 else 0.3
    for _ in range(24):
        following = excess(here + step)
        if (following > 0) != (value > 0):
            return math.exp(here + step * value / (value - following))
        here, value = here + step, following
    return math.exp(here) if step < 0 else math.inf


def separating_rms(trials: Sequence[Trial]) -> float:
    """The signal RMS, in robust scales, at which the pooled trials reach an AUC of 0.9."""
    null = np.concatenate([scores(model, noise) for model, noise in trials])
    return _rms_reaching(0.9, lambda values: rank_auc(null, values), trials)


def detectable_rms(trial: Trial) -> float:
    """The signal RMS, in robust scales, that is found 90% of the time at `REPORT_PFA`."""
    limit = threshold(REPORT_PFA, trial[0].dof)
    return _rms_reaching(0.9, lambda values: float(np.mean(values > limit)), [trial])


def false_alarms(p_values: Array) -> dict[str, float | list[float]]:
    """The share of noise windows below `REPORT_PFA`, and its exact 95% interval."""
    result = stats.binomtest(int(np.sum(p_values < REPORT_PFA)), len(p_values))
    return {
        "nominal": REPORT_PFA,
        "measured": float(result.statistic),
        "interval": [float(end) for end in result.proportion_ci()],
        "windows": len(p_values),
    }
