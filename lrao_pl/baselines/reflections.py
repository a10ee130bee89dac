"""The Burg estimate of `ARDetector`, for separate windows.

It weighs the errors afresh at every order, and gives far outliers no weight at all. That is too slow for the
noise filter's thousands of taps, but a yardstick should be as good as it can be.
"""

import torch
from torch import Tensor

from lrao_pl.theory.robust import moving_mean


def window_reflections(windows: Tensor, order: int) -> Tensor:
    """The reflection coefficients (order,) of real windows (count, N). No lag crosses two windows."""
    forward = backward = windows
    found = []
    for _ in range(order):
        forward, backward = forward[:, 1:], backward[:, :-1]
        found.append(reflection := _correlation(forward, backward))
        forward, backward = forward - reflection * backward, backward - reflection * forward
    return torch.stack(found)


def _correlation(forward: Tensor, backward: Tensor) -> Tensor:
    # The sum and the difference are uncorrelated, so weights in these axes do not bias the result.
    squares = torch.stack([forward + backward, forward - backward]).square()
    spread = squares.flatten(1).median(1).values / 0.455 + 1e-12 * squares.mean((1, 2)) + 1e-300
    for _ in range(3):
        distance = (squares / spread[:, None, None]).mean(0)
        # Neighbours vote too, as outliers come in runs.
        weights = 1 / (1 + ((distance + moving_mean(distance, 5)) / 8) ** 2)
        sums = (weights * squares).sum((1, 2)) + 1e-300
        spread = sums * (spread / sums).sqrt().prod()
    return (sums[0] - sums[1]) / sums.sum()
