"""What the calibrations of the two recipes have in common."""

from typing import Protocol

import torch
from torch import Tensor

from lrao_pl.networks.base import Network
from lrao_pl.recordings.windows import block_rows
from lrao_pl.theory.asymptotics import Array


class ScoreTest(Protocol):
    """The test for one signal model H, applied to the features of `count` windows."""

    information: Tensor
    """J (l, l), for θ in units of the noise's robust scale."""

    def statistic(self, features: Tensor) -> Array:
        """(count,), χ² with l degrees of freedom on noise."""

    def surprisal(self, features: Tensor) -> Array:
        """−ln p of `statistic`, (count,)."""

    def one_sided(self, features: Tensor) -> Array:
        """(count,), standard normal on noise and positive for θ > 0. H must have one column."""

    def lblue(self, features: Tensor, inputs: Tensor) -> Tensor:
        """θ̂ (count, l) in units of the robust scale, given the network's inputs (count, N) as well."""


class Calibration(Protocol):
    """How a network's outputs behave on noise. It holds for any H of the same window length."""

    def features(self, network: Network, inputs: Tensor) -> Tensor:
        """All that the tests need of inputs (count, N), from one pass of the network; count comes first."""

    def surrogate(self, count: int, generator: torch.Generator) -> Tensor:
        """Features of `count` windows drawn from the Gaussian law that the tests assume for noise."""

    def test(self, shapes: Tensor, raw_shapes: Tensor) -> ScoreTest:
        """The test for H = `raw_shapes` (N, l), which reaches the network as `shapes`, whitened or not."""


def blocks(windows: Tensor) -> tuple[Tensor, ...]:
    """Views of (count, N) with `block_rows` each."""
    return windows.split(block_rows(windows.shape[1]))


def thin(windows: Tensor, samples: int, at_least: int = 24) -> Tensor:
    """Evenly spread windows of (count, N) that hold about `samples`, where more would only cost time."""
    count = max(at_least, samples // windows.shape[1])
    return windows if count >= len(windows) else windows[torch.arange(count) * len(windows) // count]


def outputs(network: Network, inputs: Tensor) -> Tensor:
    """The network's outputs in float64 on the CPU, computed in its own precision and place."""
    return network.infer(inputs.to(next(network.parameters()))).to("cpu", torch.float64)
