"""tr J under the mean periodogram, with a hand-written gradient.

It equals `trace_lfi(slopes, mean_periodogram(outputs))` in a third of the operations, whose dispatch
outweighs their arithmetic at the paper's size. With Y and D̂ the DFTs, P = mean |Y|² and S = Σ |D̂|²:

    tr J = Σ S/P over all bins,   ∂/∂D = 2·IDFT(D̂/P),   ∂/∂y = −(2/count)·IDFT(Y·S/P²)
"""

from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable


def periodogram_trace(outputs: Tensor, slopes: Tensor) -> Tensor:
    """tr J of outputs (count, N) and their slopes D (N, l)."""
    return _Trace.apply(outputs, slopes) if torch.is_grad_enabled() else _terms(outputs, slopes)[0]


def _terms(outputs: Tensor, slopes: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    count, length = outputs.shape
    bins = torch.fft.rfft(torch.cat([outputs, slopes.T]), norm="ortho")
    squares = torch.view_as_real(bins).square()
    # Windows are summed first: a reduction over the two parts of each number is slow on many of them.
    power = squares[:count].mean(0).sum(1)
    ratio = squares[count:].sum(0).sum(1).div_(power)
    # Every bin but 0 and N/2 stands for its mirror image as well.
    return ratio.sum() + ratio[1 : (length + 1) // 2].sum(), bins, power, ratio


class _Trace(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, outputs: Tensor, slopes: Tensor) -> Tensor:
        trace, *terms = _terms(outputs, slopes)
        ctx.save_for_backward(*terms)
        ctx.shape = outputs.shape
        return trace

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, Tensor]:
        (bins, power, ratio), (count, length) = ctx.saved_tensors, ctx.shape
        scaled = bins * (2 * grad / power)
        scaled[:count].mul_(ratio / -count)
        grads = torch.fft.irfft(scaled, length, norm="ortho")
        return grads[:count], grads[count:].T
