"""The robust recipe's test of separate windows, which docs/method.md explains."""

import numpy as np
import torch
from scipy import special
from torch import Tensor

from lrao_pl.scoring.base import Spectra
from lrao_pl.scoring.filter import NoiseFilter
from lrao_pl.scoring.probes import window_levels
from lrao_pl.scoring.weighting import Weighting, neighbourhood
from lrao_pl.theory.asymptotics import Array, from_surprisal, share_alarms
from lrao_pl.theory.filters import power
from lrao_pl.theory.ratio_law import RatioLaw
from lrao_pl.theory.robust import limited
from lrao_pl.theory.spectra import orthonormal_bins, regridded, symmetrised
from lrao_pl.theory.statistics import require_one_parameter


class _RatioTest:
    """One score's test: the energy along the signal over the energy left at nearby frequencies.

    It works on coefficients (count, channels·N) that are white on noise, in which the signal's directions
    have the slopes (channels, N, l). Each direction counts by its Wiener gain for a signal of the mean
    noncentrality `faint`. Unless it is `local`, the reference takes all frequencies alike.
    """

    def __init__(self, slopes: Tensor, faint: float, local: bool) -> None:
        basis, strengths, turn = torch.linalg.svd(slopes.flatten(0, 1), full_matrices=False)
        self._gains, self._sign = Weighting.gains(strengths.square(), faint), turn[0, 0].real.sign()
        spectra = (power(basis) @ self._gains).view(slopes.shape[:2])
        spectra = spectra if slopes.is_complex() else symmetrised(spectra)
        near = neighbourhood(spectra if local else spectra.mean(1, keepdim=True).expand_as(spectra)).flatten()
        # With K = diag(near) and the projector Q off the signal, the reference energy is yᴴQKQy. Its
        # mean and variance come from the traces of QKQ and its square, with no N × N matrix.
        weighed = near[:, None] * basis
        self._near, self._overlap = near, (basis.mH @ weighed).T
        self._readout = torch.cat([basis, weighed], 1).conj()
        self._mean = near.sum() - self._overlap.trace().real
        spread = near.square().sum() - 2 * power(weighed).sum() + power(self._overlap).sum()
        parts = 2 if slopes.is_complex() else 1
        self._law = RatioLaw(
            np.repeat(self._gains.numpy(), parts) / parts, parts * float(self._mean**2 / spread)
        )

    def surprisal(self, white: Tensor) -> Array:
        along, cross = (white @ self._readout).chunk(2, 1)
        total = power(white) @ self._near
        rest = total + (along.conj() * (along @ self._overlap - 2 * cross)).real.sum(1)
        reference = torch.maximum(rest, 1e-14 * total + 1e-300) / self._mean
        return self._law((power(along) @ self._gains / reference).numpy())

    def one_sided_surprisal(self, white: Tensor) -> Array:
        half = self.surprisal(white) + np.log(2)
        positive = (self._sign * (white @ self._readout[:, 0]) > 0).numpy()
        return np.where(positive, half, -np.log1p(-np.exp(-half)))


class RobustTest:
    """The network's weighted test and the limiter's plain one, as a single `WindowTest`."""

    def __init__(
        self, noise_filter: NoiseFilter, spectra: Spectra, weighting: Weighting, shapes: Tensor
    ) -> None:
        self._filter, self._limit, self._shares = noise_filter, spectra.limit, weighting.shares
        self._dof = shapes.shape[2] * (2 if shapes.is_complex() else 1)
        self._flatten = regridded(spectra.spectrum, len(shapes)).rsqrt()
        white = orthonormal_bins(noise_filter.whiten(shapes.permute(2, 0, 1))).permute(1, 2, 0)
        slopes = (regridded(spectra.response, len(shapes)) * self._flatten)[..., None] * white
        # Directions are compared at equal power in the recording, whatever basis H is written in.
        triangle = torch.linalg.qr(shapes.flatten(0, 1), mode="r").R
        triangle = triangle * triangle.diagonal().sgn().conj()[:, None]  # QR may turn a shape upside down.
        even = slopes @ torch.linalg.inv(triangle)
        # Clipping spills a loud pulse into the frequencies around it, where it would mask itself. Any longer
        # signal keeps the local reference, which is what holds false alarms when the noise changes colour.
        energy = (power(shapes).sum(1) / power(shapes).sum((0, 1))).sum(1)
        lasting = bool(energy.sum() ** 2 / energy.square().sum() > len(energy) / 4)
        self._tests = (_RatioTest(even[0], weighting.faint, True), _RatioTest(even[1], torch.inf, lasting))
        columns = slopes[0].flatten(0, 1)
        self._slopes, self.information = torch.linalg.qr(columns), columns.mH @ columns / spectra.level**2

    def statistic(self, inputs: Tensor) -> Array:
        parts = [
            test.surprisal(white) for test, white in zip(self._tests, self._features(inputs), strict=True)
        ]
        return from_surprisal(share_alarms(parts, self._shares), self._dof)

    def one_sided(self, inputs: Tensor) -> Array:
        require_one_parameter(self._dof)
        pairs = zip(self._tests, self._features(inputs), strict=True)
        parts = [test.one_sided_surprisal(white) for test, white in pairs]
        return -special.ndtri_exp(-np.maximum(share_alarms(parts, self._shares), 1e-15))

    def lblue(self, inputs: Tensor) -> Tensor:
        # The response was measured for outputs of unit RMS and inputs of unit level.
        bins = orthonormal_bins(self._filter.outputs(inputs))
        size = power(bins).mean((1, 2), keepdim=True).sqrt().clamp_min(1e-150)
        white = (bins * self._flatten[0] * window_levels(inputs, self._filter) / size).flatten(1)
        return torch.linalg.solve_triangular(self._slopes.R, (white @ self._slopes.Q.conj()).T, upper=True).T

    def _features(self, inputs: Tensor) -> Tensor:
        scores = torch.stack([self._filter.outputs(inputs), limited(inputs, self._limit)])
        return (orthonormal_bins(scores) * self._flatten[:, None]).flatten(2)
