"""Follow the baseline and the level of a whitened stream, so that the network meets the noise it knows.

Both come from order statistics of short blocks and a running median over those. A spike or a burst moves
neither, and a step is followed within a block. This comes after the whitener, in which the corners of a curve
drawn through red noise would ring.
"""

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from torch import Tensor

BLOCK = 128
"""The samples in a block, unless the signal is so slow that the baseline must be slower."""
REACH = 4
"""The blocks on each side that the baseline looks at."""
LEVEL_BLOCKS = 32
"""The blocks that the level looks at, of which `REACH` lie ahead."""

_OCTILES = (np.arange(1, 7) + 0.5) / 8
_GAUSSIAN_SPAN = 1.774  # From the first of these quantiles to the last.


def block_statistics(values: NDArray, block: int) -> tuple[NDArray, NDArray]:
    """The centre and the robust scale, (..., blocks) each, of real values (..., n) with NaN in gaps.

    The centre is a mean of quantiles, since a median alone would jump between the modes of a bimodal law.
    """
    ordered = np.sort(values.reshape(*values.shape[:-1], -1, block))
    counts = _counts(ordered)
    picks = np.take_along_axis(ordered, (counts * _OCTILES).astype(int), -1)
    picks[counts[..., 0] < block // 8] = np.nan
    return picks.mean(-1), (picks[..., -1] - picks[..., 0]) / _GAUSSIAN_SPAN


def running_median(values: NDArray, before: int, after: int) -> NDArray:
    """Along the last axis, of the values that are not NaN. NaN where there is none."""
    margins = [(0, 0)] * (values.ndim - 1) + [(before, after)]
    ordered = np.sort(
        sliding_window_view(np.pad(values, margins, constant_values=np.nan), before + after + 1, -1)
    )
    counts = _counts(ordered)
    return np.take_along_axis(ordered, np.concatenate([(counts - 1) // 2, counts // 2], -1), -1).mean(-1)


def between_blocks(values: NDArray, block: int) -> Tensor:
    """Straight lines (..., blocks·block) through values (..., blocks) that stand at the blocks' middles."""
    flat = torch.from_numpy(values).reshape(1, -1, values.shape[-1])
    lines = torch.nn.functional.interpolate(flat, scale_factor=block, mode="linear")
    return lines.view(*values.shape[:-1], -1)


def _counts(ordered: NDArray) -> NDArray:
    """How many values of each sorted row are not NaN, (..., 1). NaN sorts last."""
    counts = np.full((*ordered.shape[:-1], 1), ordered.shape[-1])
    gappy = np.isnan(ordered[..., -1])
    counts[gappy, 0] -= np.isnan(ordered[gappy]).sum(-1)
    return counts
