"""The paper's calibration and test: a mean Jacobian, a circulant covariance and the LRao statistic."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lrao_pl.networks.base import Network
from lrao_pl.scoring.base import blocks, outputs
from lrao_pl.theory import statistics
from lrao_pl.theory.asymptotics import Array, to_surprisal
from lrao_pl.theory.information import band_times, central_difference, circulant_solve, neighbours
from lrao_pl.theory.spectra import hartley, mean_periodogram, yule_walker


def output_spectrum(values: Tensor, ar_order: int | None) -> Tensor:
    """The spectrum (N,) of outputs (count, N): Yule-Walker of this order, or else the periodogram."""
    return mean_periodogram(values) if ar_order is None else yule_walker(values, ar_order)


class PaperTest:
    """The LRao test for slopes D (N, l) and the outputs' spectrum (N,); see `ScoreTest`."""

    def __init__(self, slopes: Tensor, spectrum: Tensor) -> None:
        self._weights = circulant_solve(spectrum, slopes)
        self.information = slopes.T @ self._weights
        if not self.information.isfinite().all() or torch.linalg.cholesky_ex(self.information).info:
            raise ValueError("the information matrix is singular: the network is blind to part of the signal")

    def statistic(self, features: Tensor) -> Array:
        return statistics.lrao(statistics.score(features, self._weights), self.information).numpy()

    def surprisal(self, features: Tensor) -> Array:
        return to_surprisal(self.statistic(features), len(self.information))

    def one_sided(self, features: Tensor) -> Array:
        return statistics.llmp(statistics.score(features, self._weights), self.information).numpy()

    def lblue(self, features: Tensor, inputs: Tensor) -> Tensor:
        return statistics.lblue(statistics.score(features, self._weights), self.information)


@dataclass(frozen=True)
class PaperCalibration:
    """See `Calibration`. The features are the network's outputs (count, N).

    Attributes:
        band: The mean Jacobian (N, 2·reach + 1), which gives D for any H.
        spectrum: The outputs' spectrum (N,).
        shapes: The H (N, l) for which `slopes` was measured by central differences, if it was.
        slopes: That D (N, l).
    """

    band: Tensor
    spectrum: Tensor
    shapes: Tensor | None = None
    slopes: Tensor | None = None

    @classmethod
    @torch.no_grad()
    def measure(
        cls, network: Network, noise: Tensor, shapes: Tensor, step: float | None, ar_order: int | None
    ) -> "PaperCalibration":
        """Calibrate on noise (count, N). With a `step`, D for `shapes` comes from central differences."""
        weight = next(network.parameters())
        values, band = network.linearize(noise.to(weight))
        band = band.to("cpu", torch.float64)
        spectrum = output_spectrum(values.to("cpu", torch.float64), ar_order)
        if step is None:
            return cls(band, spectrum)
        parts = [
            len(part) * central_difference(lambda shifted: outputs(network, shifted), part, shapes, step)
            for part in blocks(noise)
        ]
        return cls(band, spectrum, shapes, torch.stack(parts).sum(0) / len(noise))

    def features(self, network: Network, inputs: Tensor) -> Tensor:
        return outputs(network, inputs)

    def surrogate(self, count: int, generator: torch.Generator) -> Tensor:
        white = torch.randn(count, len(self.spectrum), generator=generator, dtype=torch.float64)
        return hartley(white * self.spectrum.sqrt())

    def test(self, shapes: Tensor, raw_shapes: Tensor) -> PaperTest:
        if self.slopes is not None and self.shapes is not None and torch.equal(shapes, self.shapes):
            return PaperTest(self.slopes, self.spectrum)
        return PaperTest(band_times(self.band, neighbours(shapes, self.band.shape[1] // 2)), self.spectrum)
