"""Burg's recursion with outliers down-weighted: long filters, which resolve spectral lines."""

from collections.abc import Iterable

import torch
from torch import Tensor
from torch.nn import functional

from lrao_pl.theory.filters import power, runs
from lrao_pl.theory.robust import limited, moving_mean, shrink

_CAREFUL = 16  # The first stages change the errors so much that each needs weights of its own.
_SINGLE = 64
_SURE = 256  # From this order on, an octave that holds nothing but chance ends the recursion.


def _loudness(errors: Tensor, valid: Tensor) -> Tensor:
    """The local energy (n,) of prediction errors, in units of its median. Outliers come in runs."""
    energy = power(errors)
    local = 0.3 * energy + 0.7 * moving_mean(energy, 9)
    return local / (local[valid].median() + 1e-12 * local.mean() + 1e-30)


def _reflection(forward: Tensor, backward: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """The weighted correlation of two sets of errors, and its variance if they are unrelated."""
    weighted = weights * backward
    total = (torch.vdot(weighted, backward) + torch.vdot(weights * forward, forward)).real + 1e-30
    terms = weighted.conj() * forward
    return 2 * terms.sum() / total, 4 * torch.vdot(terms, terms).real / total**2


def reflections(series: Tensor, most: int, shrunk: bool = True) -> Tensor:
    """The reflection coefficients, up to (most,), of a series (n,) with NaN in its gaps.

    With `shrunk`, those that chance explains are zero, and the order falls with them.
    """
    valid = ~series.isnan()
    stretches, found, refresh = runs(valid), [], _CAREFUL
    forward = backward = series.nan_to_num()
    ahead = behind = _loudness(forward, valid)
    usable = valid.double()
    for order in range(1, most + 1):
        # No lag may cross a gap, so each stretch loses its first sample at every stage.
        usable[stretches[:, 0] + order - 1] = 0
        stretches = stretches[stretches[:, 1] - stretches[:, 0] > order]
        if not len(stretches):
            break
        forward, backward, ahead, behind = forward[1:], backward[:-1], ahead[1:], behind[:-1]
        mask = usable[order:]
        for _ in range(3 if order <= _CAREFUL else 1):
            reflection, variance = _reflection(forward, backward, mask / (ahead + behind).add_(4))
            errors = forward - reflection * backward, backward - reflection.conj() * forward
            if order <= _CAREFUL or order == refresh:
                ahead, behind = (_loudness(error * mask, mask > 0) for error in errors)
        forward, backward = errors
        found.append((reflection.to(series), variance.double()))
        if order == _SINGLE:
            # The errors are nearly white by now, so single precision will do, at twice the speed.
            size = power(forward[mask > 0]).median().sqrt() + 1e-300
            kind = torch.complex64 if series.is_complex() else torch.float32
            forward, backward = (limited(error * mask / size, 1e6).to(kind) for error in errors)
            ahead, behind, usable = (part.clamp_max(1e30).float() for part in (ahead, behind, usable))
        if order == refresh:
            refresh *= 2
            if shrunk and order >= _SURE and _only_chance(found[order // 2 :]):
                break
    if not found:
        return series.new_zeros(0)
    values, variances = map(torch.stack, zip(*found, strict=True))
    if not shrunk:
        return values
    values = shrink(values, variances)
    return values[: int((torch.arange(1, len(values) + 1) * (values != 0)).max())]


def _only_chance(found: list[tuple[Tensor, Tensor]]) -> bool:
    values, variances = map(torch.stack, zip(*found, strict=True))
    return float((power(values) / (variances + 1e-300)).mean()) < 1 + 3 * (2 / len(found)) ** 0.5


def error_filters(coefficients: Tensor, orders: Iterable[int]) -> dict[int, Tensor]:
    """The prediction-error filter (order + 1,) of each order, newest sample first, by Levinson's step."""
    taps, wanted = coefficients.new_ones(1), set(orders)
    filters = {0: taps}
    for order, reflection in enumerate(coefficients, 1):
        longer = functional.pad(taps, (0, 1))
        taps = longer - reflection * longer.flip(0).conj()
        if order in wanted:
            filters[order] = taps
    return {order: filters.get(order, taps) for order in sorted(wanted)}
