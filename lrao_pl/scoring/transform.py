"""The noise filter over a whole series, a block at a time."""

from collections.abc import Iterator

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from lrao_pl.scoring import baseline
from lrao_pl.scoring.model import Model


def excerpt(series: NDArray, first: int, last: int) -> Tensor:
    """Samples `first` to `last` of (n, channels) in double precision, with NaN beyond its ends."""
    part = np.full(
        (last - first, series.shape[1]), np.nan, np.complex128 if series.dtype.kind == "c" else float
    )
    low, high = np.clip((first, last), 0, len(series))
    part[low - first : high - first] = series[low:high]
    return torch.from_numpy(part)


def score_blocks(model: Model, series: NDArray, size: int = 2**17) -> Iterator[Tensor]:
    """The scores (channels in use, size) of a raw series (n, channels), block by block, with NaN in gaps."""
    found, block = model.filter, None if model.target.is_constant else baseline.BLOCK
    before, after = (-(-reach // baseline.BLOCK) * baseline.BLOCK for reach in found.context(block))
    for first in range(0, len(series), size):
        count = min(size, len(series) - first)
        stream = found.stream(
            excerpt(series, first - before, first + count + -count % baseline.BLOCK + after), block
        )
        scores = found.scores(stream.white) / stream.gain
        yield scores.masked_fill(~stream.valid, torch.nan)[:, before : before + count]


def transform(model: Model, series: NDArray) -> NDArray:
    """The scores (n, channels) of a raw series in double precision; zero for a channel that is not in use."""
    parts = [model.filter.spread_out(part).T.to(model.target.dtype) for part in score_blocks(model, series)]
    return torch.cat([torch.zeros(0, series.shape[1], dtype=model.target.dtype), *parts]).numpy()
