"""The robust recipe's network: a classical score function that learns corrections to itself."""

import math
from functools import lru_cache

import torch
from torch import Tensor, nn
from torch.nn import functional

from lrao_pl.networks.base import Network

SPANS = (2, 4, 10, 32)
"""Half-widths in samples of the triangles over which local energy is averaged."""

STARTS = {
    "soft limiter": (10.0, 0.3, 0.01, 0.01, 0.01, 0.01),
    "Student-t score": (1.9, 1.0, 0.01, 0.01, 0.01, 0.01),
    "short-burst gate": (1.4, 0.01, 1.0, 0.1, 0.01, 0.01),
    "long-burst gate": (0.5, 0.01, 0.5, 0.5, 0.5, 0.05),
}
"""Classical detectors e/v, by the weights in v of 1, of e² and of the energy over each span."""

_BLOCK, _HALO = 128, max(SPANS) - 1
_TAPS, _KNOTS, _KNOT_SPACING = 9, 8, 0.4


@lru_cache(maxsize=32)
@torch.inference_mode(False)  # A cached inference tensor could never take part in training.
def _triangles(length: int, spans: tuple[int, ...], dtype: torch.dtype, device: torch.device) -> Tensor:
    """Averaging matrices (spans, inputs, outputs) for a whole short window, or for a block and its halo."""
    outputs = torch.arange(min(length, _BLOCK), dtype=dtype, device=device)
    inputs = outputs if length <= _BLOCK else torch.arange(-_HALO, _BLOCK + _HALO).to(outputs)
    weights = torch.stack([(span - (inputs[:, None] - outputs).abs()).clamp_min(0) for span in spans])
    return weights / weights.sum(1, keepdim=True)


def _local_means(energy: Tensor, spans: tuple[int, ...]) -> Tensor:
    """(rows, N) -> (spans, rows, N). Running sums or an FFT would smear a spike's rounding error."""
    rows, length = energy.shape
    triangles = _triangles(length, spans, energy.dtype, energy.device)
    if length <= _BLOCK:
        return energy @ triangles
    padded = functional.pad(functional.pad(energy, (_HALO, _HALO), "reflect"), (0, -length % _BLOCK))
    blocks = padded.unfold(1, _BLOCK + 2 * _HALO, _BLOCK).flatten(0, 1).contiguous()
    return (blocks @ triangles).view(len(spans), rows, -1)[..., :length]


def _shifts(windows: Tensor) -> Tensor:
    """(count, N) -> (taps, count·N): the samples at each offset of a filter, with zeros past the ends."""
    padded = functional.pad(windows, (_TAPS // 2, _TAPS // 2))
    return padded.unfold(1, windows.shape[1], 1).transpose(0, 1).reshape(_TAPS, -1)


def _merge(filters: Tensor, bands: Tensor) -> Tensor:
    """Σ_b F_bᵀ bands_b, (count, N), for filters (bands, taps) and bands (bands, count, N)."""
    _, count, length = bands.shape
    padded = functional.pad(bands, (_TAPS // 2, _TAPS // 2))
    terms, row = filters.T.flip(0).contiguous() @ padded.flatten(1), padded.shape[2]
    # Stepping one further from tap to tap lines the shifted terms up without a copy.
    return terms.as_strided((_TAPS, count, length), (count * row + 1, row, 1)).sum(0)


def _energy(values: Tensor) -> Tensor:
    """The squares, over a floor that keeps their logarithms and reciprocals tame."""
    return torch.addcmul(values.new_tensor(0.1), values, values)


class GatedNetwork(Network):
    """Maps whitened windows e to y = (e·(1 + g₀) + Σ_b F_bᵀ(g_b·F_b e)) / v + c(e).

    v is a local variance, so that e/v trusts each sample as far as its surroundings are quiet. The
    filters F_b split e into bands, and a hidden layer turns local energies into the gates g: a burst can
    then be shut out of one band and leave the others open. c is a piecewise linear curve for oddly shaped
    laws. v and g are even in e and the rest is odd, so y is odd. g and c start at zero.

    Args:
        start: The classical detector of `STARTS` that the untrained network equals.
        channels: The width of the hidden layer.
        bands: The number of filters.
        generator: The source of the hidden layer's first weights.
    """

    reach = _HALO + _TAPS - 1

    def __init__(
        self,
        start: str = "soft limiter",
        channels: int = 8,
        bands: int = 4,
        generator: torch.Generator | None = None,
    ) -> None:
        super().__init__()
        features = 3 + len(SPANS) + 2 * bands
        hidden = (2 * torch.rand(channels, features + 1, generator=generator) - 1) / math.sqrt(features)
        offsets = torch.arange(_TAPS) - _TAPS // 2
        centres = math.pi * (torch.arange(bands)[:, None] + 0.5) / bands
        filters = torch.cos(centres * offsets) * torch.cos(math.pi * offsets / (_TAPS + 1))
        self.log_variance = nn.Parameter(torch.tensor(STARTS[start]).log())
        self.filters = nn.Parameter(filters / filters.norm(dim=1, keepdim=True))
        self.hidden_weight = nn.Parameter(hidden[:, 1:].clone())
        self.hidden_bias = nn.Parameter(2 * hidden[:, :1])
        self.gate_weight = nn.Parameter(torch.zeros(1 + bands, channels))
        self.gate_bias = nn.Parameter(torch.zeros(1 + bands, 1))
        self.curve = nn.Parameter(torch.zeros(_KNOTS))

    def forward(self, windows: Tensor) -> Tensor:
        count, length = windows.shape
        # Squares must stay finite in float32. A sample this far out is shut out either way.
        samples = windows.clamp(-1e8, 1e8)
        flat, shifted = samples.flatten(), _shifts(samples)
        adjacent = _energy(shifted[_TAPS // 2 - 1 : _TAPS // 2 + 2])
        around = _local_means(adjacent[1].view(count, length), SPANS).flatten(1)
        mix = self.log_variance.softmax(0)
        precision = torch.addcmul(mix[0] + mix[2:] @ around, mix[1], adjacent[1]).reciprocal()

        bands = self.filters @ shifted
        in_bands = _local_means(_energy(bands).view(-1, length), SPANS[1::2]).reshape(-1, len(flat))
        # One product a group spares a concatenation, and the gradient of the two groups that need none.
        groups = (adjacent, around, in_bands)
        hidden = self.hidden_bias.expand(-1, len(flat)).clone()
        for weight, group in zip(self.hidden_weight.split([len(g) for g in groups], 1), groups, strict=True):
            hidden.addmm_(weight, group.log())
        # 2·sigmoid − 1 is a tanh at a third of the cost, with its constants folded into the next layer.
        bias = self.gate_bias - self.gate_weight.sum(1, keepdim=True)
        gates = torch.addmm(bias, self.gate_weight, hidden.sigmoid_(), alpha=2) * precision
        own, per_band = gates.split([1, len(bands)])

        knots = torch.arange(_KNOTS, dtype=flat.dtype, device=flat.device)[:, None]
        ramps = (flat.abs() / _KNOT_SPACING - knots).clamp_(0, 1)
        direct = torch.addcmul(flat * (precision + own[0]), flat.sign(), (2 * self.curve) @ ramps)
        return direct.view(count, length) + _merge(self.filters, (bands * per_band).view(-1, count, length))
