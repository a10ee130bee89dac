"""Outlier-proof autoregressions of windows, as tables of prediction-error filters.

Row m of a table (order + 1, order + 1) is the filter of order m, oldest sample first, zero beyond
entry m, and scaled so that its output has a robust scale of 1. Sample m of a window has m predecessors,
so the table is also the top left corner of the window's whitening matrix. No lag crosses two windows.
"""

import math

import torch
from torch import Tensor
from torch.nn import functional

from lrao_pl.theory.robust import level, moving_mean, shrink


def _scale(values: Tensor) -> Tensor:
    return level(values.flatten())


def _table(filters: list[Tensor], errors: list[Tensor]) -> Tensor:
    rows = [taps / _scale(error) for taps, error in zip(filters, errors, strict=True)]
    return torch.stack([functional.pad(row, (0, len(rows) - len(row))) for row in rows])


def _reflection(forward: Tensor, backward: Tensor) -> tuple[Tensor, Tensor]:
    """The robust correlation of two sets of prediction errors, and its variance."""
    # The sum and the difference are uncorrelated, so weights in these axes do not bias the result.
    squares = torch.stack([forward + backward, forward - backward]).square()
    spread = squares.flatten(1).median(1).values / 0.455 + 1e-12 * squares.mean((1, 2)) + 1e-300
    for _ in range(3):
        distance = (squares / spread[:, None, None]).mean(0)
        # Neighbours vote too, as outliers come in runs.
        weights = 1 / (1 + ((distance + moving_mean(distance, 5)) / 8) ** 2)
        sums = (weights * squares).sum((1, 2)) + 1e-300
        spread = sums * (spread / sums).sqrt().prod()
    total = sums.sum()
    # The weights depend on the errors, which makes the estimate a little noisier than its terms.
    variance = 1.3 * (weights * (squares[0] - squares[1]) / total).square().sum()
    return (sums[0] - sums[1]) / total, variance


def _lattice(forward: Tensor, backward: Tensor, reflection: Tensor) -> tuple[Tensor, Tensor]:
    return forward - reflection * backward, backward - reflection * forward


def burg(windows: Tensor, order: int, shrunk: bool = True) -> Tensor:
    """Burg's recursion on (count, N) with outliers down-weighted: long filters that resolve lines.

    With `shrunk`, reflection coefficients that chance explains are dropped, and the order falls with them.
    """
    forward = backward = windows
    estimates = []
    for _ in range(order):
        forward, backward = forward[:, 1:], backward[:, :-1]
        estimates.append(torch.stack(_reflection(forward, backward)))
        forward, backward = _lattice(forward, backward, estimates[-1][0])
    reflections, variances = torch.stack(estimates, 1)
    if shrunk:
        reflections = shrink(reflections, variances)
        reflections = reflections[: int((torch.arange(1, order + 1) * (reflections != 0)).max())]
    forward = backward = windows
    filters, errors = [windows.new_ones(1)], [windows]
    for reflection in reflections:
        forward, backward = _lattice(forward[:, 1:], backward[:, :-1], reflection)
        longer = functional.pad(filters[-1], (1, 0))
        filters.append(longer - reflection * longer.flip(0))
        errors.append(forward)
    return _table(filters, errors)


def _student_weights(errors: Tensor) -> Tensor:
    squares = (errors / _scale(errors)).square()
    return 1 / (1 + 0.3 * squares + 0.7 * moving_mean(squares, 5))


def _student_deviance(errors: Tensor) -> float:
    """−2 ln L, up to a constant, of errors (count, n) under a Student-t law with 3 degrees.

    Each window has its own best scale, so that a level that drifts does not count as a poor filter.
    """
    squares, variance = errors.square(), level(errors).square()
    for _ in range(6):
        variance = (4 * squares / (3 + squares / variance)).mean(1, keepdim=True) + 1e-300
    return float((4 * torch.log1p(squares / (3 * variance)) + variance.log()).sum())


def deviance(windows: Tensor, table: Tensor) -> float:
    """−2 ln L of windows (count, N) under a table's model with Student-t innovations: lower is whiter."""
    orders = torch.arange(windows.shape[1]).clamp_max(len(table) - 1)
    log_determinant = float(table.diagonal()[orders].log().sum())
    return _student_deviance(whiten(windows, table)) - 2 * len(windows) * log_determinant


def student_regression(windows: Tensor, max_order: int) -> Tensor:
    """Reweighted least squares on (count, N), with the order chosen by BIC: short, exact filters.

    Only the prediction error sets a sample's weight, so a spike that rings through the noise's own
    filter counts as the evidence it is. Burg's symmetric weights would throw it away.
    """
    filters, errors = [windows.new_ones(1)], [windows]
    for order in range(1, max_order + 1):
        lagged = windows.unfold(1, order + 1, 1).reshape(-1, order + 1)
        error = errors[-1][:, 1:]
        for _ in range(4):
            gram = lagged.T @ (lagged * _student_weights(error).reshape(-1, 1))
            ridge = (1e-14 * gram.trace() + 1e-300) * torch.eye(order, dtype=gram.dtype)
            taps = functional.pad(-torch.linalg.solve(gram[:-1, :-1] + ridge, gram[:-1, -1]), (0, 1), value=1)
            error = (lagged @ taps).view(len(windows), -1)
        filters.append(taps)
        errors.append(error)
    common, penalty = errors[-1].shape[1], math.log(windows.numel())
    costs = [_student_deviance(error[:, -common:]) + order * penalty for order, error in enumerate(errors)]
    kept = costs.index(min(costs)) + 1
    return _table(filters[:kept], errors[:kept])


def whiten(windows: Tensor, table: Tensor) -> Tensor:
    """Filter (count, N), each sample with the highest order that its position allows."""
    length, size = windows.shape[1], len(table)
    table = table.to(windows)
    if length <= size:
        return windows @ table[:length, :length].T
    # Later samples share the last filter. Blocks of it make a small matrix, whatever N is.
    block = min(length - size, max(size, 32))
    row = functional.pad(table[-1], (block - 1, block - 1))
    matrix = row.unfold(0, block + size - 1, 1).flip(0)
    rest = functional.pad(windows[:, 1:], (0, (size - length) % block)).unfold(1, block + size - 1, block)
    # One product on a copy: on the overlapping view, torch would multiply window by window.
    tail = (rest.flatten(0, 1).contiguous() @ matrix.T).view(len(windows), -1)
    return torch.cat([windows[:, :size] @ table.T, tail[:, : length - size]], 1)
