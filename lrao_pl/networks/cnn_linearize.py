"""The CNN's outputs and mean Jacobian in one sweep over the windows, with a hand-written backward.

No activations are saved for the backward pass. It uses those that still lie in a block's buffers, which is
all of them when the batch is one block, and recomputes the rest. Memory therefore does not grow with the
count, and other calls between the two passes cost time but never correctness.
"""

from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from lrao_pl.networks.cnn_band import BandAssembler, BandTerms
from lrao_pl.networks.cnn_block import Filters, blocks
from lrao_pl.networks.cnn_scratch import scratch


def linearize(windows: Tensor, weight1: Tensor, weight2: Tensor, weight3: Tensor) -> tuple[Tensor, Tensor]:
    """The outputs (count, N) and the band (N, 3K − 2), differentiable once in the Conv1d weights."""
    if torch.is_grad_enabled():
        return _Linearize.apply(windows.detach(), weight1, weight2, weight3)
    return _sweep(Filters.from_conv1d(weight1, weight2, weight3), windows, call=None)[:2]


def _sweep(filters: Filters, windows: Tensor, call: object) -> tuple[Tensor, Tensor, BandTerms]:
    """The forward pass. It marks the activations that it leaves behind as those of `call`."""
    geometry, count = filters.geometry(windows), windows.shape[0]
    outputs = windows.new_empty(windows.shape)
    products = geometry.empty(geometry.length, *filters.second.shape)
    for rows, block in blocks(geometry, count):
        outputs[rows] = block.forward(filters, windows[rows])
        block.find_slopes()
        block.holds = call, rows
        block.add_slope_products(products, 1 / count, overwrite=rows.start == 0)
    return outputs, *scratch(BandAssembler, geometry).forward(filters, products)


class _Linearize(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, windows: Tensor, *weights: Tensor) -> tuple[Tensor, Tensor]:
        filters, ctx.call = Filters.from_conv1d(*weights), object()
        outputs, band, terms = _sweep(filters, windows, ctx.call)
        ctx.save_for_backward(windows, *filters, *terms)
        return outputs, band

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad_outputs: Tensor, grad_band: Tensor) -> tuple[None, Tensor, Tensor, Tensor]:
        windows, first, second, third, *terms = ctx.saved_tensors
        filters = Filters(first, second, third)
        geometry, count = filters.geometry(windows), windows.shape[0]
        grads, coupling = scratch(BandAssembler, geometry).backward(filters, BandTerms(*terms), grad_band)
        transposed = filters.transposed()
        # The last windows come first, while their activations are still there.
        for rows, block in reversed(blocks(geometry, count)):
            if block.holds != (ctx.call, rows):
                block.forward(filters, windows[rows])
                block.find_slopes()
            parts = block.backward(grad_outputs[rows], transposed, coupling, 1 / count)
            for total, part in zip(grads, parts, strict=True):
                total.add_(part)
        return None, *grads.to_conv1d()
