"""The paper's network: three bias-free convolutions with tanh between them."""

import torch
from torch import Tensor, nn
from torch.nn.functional import conv1d

from lrao_pl.networks.base import Network


class OddCNN(Network):
    """Conv1d 1 → channels → channels → 1 with zero "same" padding. Having no bias, it is odd.

    The weights are Xavier-uniform with the tanh gain, drawn from `generator` if there is one.
    """

    def __init__(self, channels: int = 20, kernel: int = 3, generator: torch.Generator | None = None) -> None:
        super().__init__()
        if kernel < 1 or kernel % 2 == 0:
            raise ValueError(f"the kernel size must be odd and positive, not {kernel}")
        if channels < 1:
            raise ValueError(f"the network needs at least one channel, not {channels}")
        self.reach = 3 * (kernel // 2)
        self.weight1 = _xavier((channels, 1, kernel), generator)
        self.weight2 = _xavier((channels, channels, kernel), generator)
        self.weight3 = _xavier((1, channels, kernel), generator)

    def forward(self, windows: Tensor) -> Tensor:
        """The outputs (count, N) for windows (count, N)."""
        hidden = conv1d(windows[:, None], self.weight1, padding="same").tanh()
        hidden = conv1d(hidden, self.weight2, padding="same").tanh()
        return conv1d(hidden, self.weight3, padding="same")[:, 0]


def _xavier(shape: tuple[int, int, int], generator: torch.Generator | None) -> nn.Parameter:
    gain = nn.init.calculate_gain("tanh")
    return nn.Parameter(nn.init.xavier_uniform_(torch.empty(shape), gain, generator))
