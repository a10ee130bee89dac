"""Local means of energy under triangular weights.

They only ever add. Running sums or an FFT would smear a spike's rounding error over its quiet surroundings.
"""

from functools import lru_cache

import torch
from torch import Tensor
from torch.nn import functional

_SHORT = 128  # Up to here one matrix product is fastest, above all for the gradient.


def local_means(energy: Tensor, spans: tuple[int, ...]) -> Tensor:
    """(rows, N) -> (spans, rows, N), with the weight span − |offset| on each neighbour.

    A short window renormalises the weights at its edges, and a long one is mirrored there.
    """
    length, halo = energy.shape[1], max(spans) - 1
    if length <= _SHORT:
        return energy @ _matrices(length, spans, energy.dtype, energy.device)
    sums = {1: functional.pad(energy, (halo, halo), "reflect")}
    means = [_triangle(span, sums).narrow(1, halo + 1 - span, length) for span in spans]
    return torch.stack(means).mul_(energy.new_tensor(spans)[:, None, None] ** -2)


def _triangle(span: int, sums: dict[int, Tensor]) -> Tensor:
    """A triangle is two boxes, and a box is a few copies of a narrower one. `sums` keeps what is known."""
    if span not in sums:
        copies = 2 if span % 4 == 0 or span == 2 else span // 2
        narrower = span // copies
        values = _triangle(narrower, sums)
        for _ in range(2):
            first, second, *rest = values.unfold(1, values.shape[1] - span + narrower, narrower).unbind(1)
            values = sum(rest, first + second)
        sums[span] = values
    return sums[span]


@lru_cache(maxsize=32)
@torch.inference_mode(False)  # A cached inference tensor could never take part in training.
def _matrices(length: int, spans: tuple[int, ...], dtype: torch.dtype, device: torch.device) -> Tensor:
    """(spans, inputs, outputs)."""
    position = torch.arange(length, dtype=dtype, device=device)
    weights = torch.stack([(span - (position[:, None] - position).abs()).clamp_min(0) for span in spans])
    return weights / weights.sum(1, keepdim=True)
