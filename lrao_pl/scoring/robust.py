"""The robust recipe's calibration and test, which docs/robust.md explains."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from scipy import special
from torch import Tensor

from lrao_pl.networks.base import Network
from lrao_pl.scoring.base import outputs
from lrao_pl.theory.asymptotics import Array, from_surprisal, share_alarms
from lrao_pl.theory.ratio_law import RatioLaw
from lrao_pl.theory.robust import level
from lrao_pl.theory.spectra import (
    hartley,
    periodograms,
    random_phase_noise,
    refine_spectrum,
    shrunk_mean,
    smooth_bins,
)
from lrao_pl.theory.statistics import require_one_parameter

# Saved detectors depend on the constants of this file.
SHARES = (0.98, 0.02)
"""The false alarms allowed to the network and to its companion."""
FAINT = 6.0
"""The mean λ = θᵀJθ of the signals that the network's test is weighted for: barely detectable."""
PROBE_STEP = 0.28
"""The RMS of a probe in units of its window's level: a signal of λ = 10 in 128 white samples."""


def neighbourhood(power: Tensor) -> Tensor:
    """Bin weights (N,) of mean 1 that favour the frequencies around a signal with this power (N,)."""
    near = smooth_bins(power / power.mean(), max(1 / 16, 4 / len(power))).clamp_min(0) + 0.2
    return near / near.mean()


def _channels(network: Network, inputs: Tensor, limit: float) -> Tensor:
    """(count, N) -> (count, 2, N): the network's outputs, and the companion's."""
    return torch.stack([outputs(network, inputs), inputs.clamp(-limit, limit)], 1)


def _rms(values: Tensor) -> Tensor:
    return values.square().mean(-1, keepdim=True).sqrt().clamp_min(1e-150)


class _RatioTest:
    """One channel's test: the energy along the signal over the energy left at nearby frequencies.

    It works on Hartley coefficients (count, N) that are white on noise, in which the signal's directions
    have the slopes (N, l). `weighted` counts each direction by its Wiener gain for a faint signal, so that
    one buried in noise adds no degrees of freedom; otherwise all count alike, as in the LRao test. Unless
    it is `local`, the reference takes all frequencies alike.
    """

    def __init__(self, slopes: Tensor, weighted: bool, local: bool) -> None:
        basis, strengths, turn = torch.linalg.svd(slopes, full_matrices=False)
        noncentrality = FAINT * strengths.square() / strengths.square().sum()
        gains = noncentrality / (1 + noncentrality) if weighted else torch.ones_like(strengths)
        self._gains = gains / gains.sum()
        self._sign = turn[0, 0].sign()
        power = self._gains @ periodograms(hartley(basis.T))
        near = neighbourhood(power) if local else torch.ones_like(power)
        # With K = diag(near) and the projector Q off the signal, the reference energy is yᵀQKQy. Its
        # mean and variance come from the traces of QKQ and its square, with no N × N matrix.
        weighed = near[:, None] * basis
        self._near, self._overlap, self._readout = near, basis.T @ weighed, torch.cat([basis, weighed], 1)
        self._mean = near.sum() - self._overlap.trace()
        spread = near.square().sum() - 2 * weighed.square().sum() + self._overlap.square().sum()
        self._law = RatioLaw(self._gains.numpy(), float(self._mean**2 / spread))

    def surprisal(self, white: Tensor) -> Array:
        along, cross = (white @ self._readout).chunk(2, 1)
        total = white.square() @ self._near
        rest = total + (along * (along @ self._overlap - 2 * cross)).sum(1)
        reference = torch.maximum(rest, 1e-14 * total + 1e-300) / self._mean
        return self._law((along.square() @ self._gains / reference).numpy())

    def one_sided_surprisal(self, white: Tensor) -> Array:
        half = self.surprisal(white) + np.log(2)
        positive = (self._sign * (white @ self._readout[:, 0]) > 0).numpy()
        return np.where(positive, half, -np.log1p(-np.exp(-half)))


class RobustTest:
    """The network's weighted test and its companion's plain one, as a single `ScoreTest`."""

    def __init__(self, calibration: "RobustCalibration", shapes: Tensor, raw_shapes: Tensor) -> None:
        gains = calibration.response * calibration.spectrum.rsqrt()
        slopes = gains[:, :, None] * hartley(shapes.T).T
        # Directions are compared at equal power in the recording, whatever basis H is written in.
        triangle = torch.linalg.qr(raw_shapes).R
        triangle = triangle * triangle.diagonal().sign()[:, None]  # QR may turn a shape upside down.
        even = torch.linalg.solve_triangular(triangle, slopes, upper=True, left=False)
        # Clipping spills a loud pulse into the frequencies around it, where it would mask itself. Any longer
        # signal keeps the local reference, which is what holds false alarms when the noise changes colour.
        energy = (raw_shapes / raw_shapes.norm(dim=0)).square().sum(1)
        lasting = bool(energy.sum() ** 2 / energy.square().sum() > len(energy) / 4)
        self._tests = (_RatioTest(even[0], True, local=True), _RatioTest(even[1], False, local=lasting))
        self._slopes, self._spectrum = torch.linalg.qr(slopes[0]), calibration.spectrum[0]
        self.information = slopes[0].T @ slopes[0] / calibration.level**2

    def surprisal(self, features: Tensor) -> Array:
        return share_alarms([test.surprisal(features[:, i]) for i, test in enumerate(self._tests)], SHARES)

    def statistic(self, features: Tensor) -> Array:
        return from_surprisal(self.surprisal(features), len(self.information))

    def one_sided(self, features: Tensor) -> Array:
        require_one_parameter(len(self.information))
        parts = [test.one_sided_surprisal(features[:, i]) for i, test in enumerate(self._tests)]
        return -special.ndtri_exp(-np.maximum(share_alarms(parts, SHARES), 1e-15))

    def lblue(self, features: Tensor, inputs: Tensor) -> Tensor:
        # The response was measured for outputs of unit RMS and inputs of unit level.
        white = features[:, 0] * level(inputs) / _rms(features[:, 0] * self._spectrum.sqrt())
        return torch.linalg.solve_triangular(self._slopes.R, (white @ self._slopes.Q).T, upper=True).T


@dataclass(frozen=True)
class RobustCalibration:
    """See `Calibration`. The features are whitened Hartley coefficients (count, 2, N).

    Attributes:
        spectrum: The spectra (2, N) of the network's and the companion's outputs, of mean 1.
        response: Their mean frequency responses (2, N) to a faint signal.
        level: The median level of the whitened windows.
        limit: Where the companion clips the whitened samples; infinite if the noise has no spikes.
    """

    spectrum: Tensor
    response: Tensor
    level: float
    limit: float

    @classmethod
    def measure(cls, network: Network, noise: Tensor, unseen: Tensor | None = None) -> "RobustCalibration":
        """Calibrate on whitened noise (count, N).

        If the network was trained on part of it, `unseen` is the rest. That part is too small to give a
        steady spectrum alone, but it has the last word wherever it differs by more than chance.
        """
        # Gaussian noise passes 6 once in 5e8 samples. Without spikes, a loud pulse can only be signal.
        limit = 2.5 if noise.abs().max() > 6 else math.inf
        values, levels = _channels(network, noise, limit), level(noise)
        # A trained network also evens out the chance ripples of its training noise, and so colours any
        # other. Random signs remove the ripples and keep the spikes and bursts, which shows that colour.
        generator = torch.Generator().manual_seed(0)
        copies = noise.repeat(math.ceil(2**17 / noise.numel()), 1)
        flipped = copies * (2 * torch.randint(2, copies.shape, generator=generator) - 1)
        # Of two passes, the second sees a spectrum that is nearly flat already, and finds its finer features.
        passes = [periodograms(_channels(network, flipped, limit))] * 2 + [periodograms(values)] * 2
        passes += [] if unseen is None else [periodograms(_channels(network, unseen, limit))]
        spectra = torch.ones_like(values[0])
        for powers in passes:
            spectra = torch.stack(list(map(refine_spectrum, spectra, powers.unbind(1))))

        probes = random_phase_noise(torch.ones_like(noise[0]), len(noise), generator)
        shift = PROBE_STEP * levels * probes
        raised, lowered = (_channels(network, noise + sign * shift, limit) for sign in (1, -1))
        change = (raised - lowered) / (2 * PROBE_STEP)
        # A flat-lined window has no size to scale by, and would give an endless response.
        size = torch.maximum(_rms(values), 0.1 * _rms(change))
        cross = hartley(change / size) * hartley(probes)[:, None]
        response = torch.stack([shrunk_mean(part) for part in cross.unbind(1)])
        return cls(spectra, response, float(levels.median()), limit)

    def features(self, network: Network, inputs: Tensor) -> Tensor:
        return hartley(_channels(network, inputs, self.limit)) * self.spectrum.rsqrt()

    def surrogate(self, count: int, generator: torch.Generator) -> Tensor:
        white = torch.randn(count, 1, self.spectrum.shape[1], generator=generator, dtype=torch.float64)
        return white.expand(-1, 2, -1)

    def test(self, shapes: Tensor, raw_shapes: Tensor) -> RobustTest:
        return RobustTest(self, shapes, raw_shapes)
