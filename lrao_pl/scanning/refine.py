"""Measure a peak: its lag to the sample, its amplitude and, if it is not faint, its likelihood ratio.

The score test holds for a signal that is faint in every sample. A stronger one closes the network's gates, as
a burst of noise would. So it is fitted and taken out, and then put back step by step: the integral of the
score along that way is the log-likelihood ratio. That grows with the signal, in any noise.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from lrao_pl.scoring.kernel import BINS, TAILS, Kernel
from lrao_pl.scoring.members import Member
from lrao_pl.scoring.probes import PROBE_STEP
from lrao_pl.scoring.reference import ALLOWANCE, NEAR, law_for
from lrao_pl.theory.filters import power
from lrao_pl.theory.robust import huber_fit, level
from lrao_pl.theory.spectra import random_phase_noise, regridded

FAINT = 0.5
"""A signal is faint while its power is under this share of the noise's, in the samples that it fills."""
_ALLOWANCE = 0.95  # The slope is measured on few samples, which widens the ratio's law on any noise.
_WIDE = 384  # The samples around a pulse that tell how the scores answer there.
_FAMILIAR = 10.0  # A residual of a higher level than this is shown to the network at the usual one.
_STEPS = (0.5, 1.2)  # The RMS, over the noise's level, at which the score is taken on the way back.


@dataclass(frozen=True)
class Measured:
    """Of `count` peaks.

    Attributes:
        factors: (count, l) of the kernel's waves, in the levelled stream.
        snr: (count,), the amplitude over its standard error.
        ratio: (count,), twice the log-likelihood ratio for each degree of freedom.
    """

    factors: Tensor
    snr: Tensor
    ratio: Tensor


def gather(stream: Tensor, starts: NDArray, length: int) -> Tensor:
    """Excerpts (count, channels, length) of a stream (channels, n), which must hold them."""
    return stream.unfold(1, length, 1).transpose(0, 1)[torch.from_numpy(starts)]


class Refiner:
    """Measures the peaks of one template.

    Attributes:
        margin: The samples that it needs on each side of the kernel.
        law: That of `Measured.ratio` on noise.
    """

    def __init__(self, member: Member) -> None:
        self._kernel = kernel = member.kernel
        self._filter, reference, spectra = (
            member.model.filter,
            member.references[0],
            member.model.calibrated.stream,
        )
        is_complex = kernel.taps.is_complex()
        self._parts = 1 + is_complex
        # Beside its window, a tone may go on or not, so only the inside tells of the noise.
        spans = [kernel.width] * 2 if kernel.steady else [max(NEAR, min(3 * kernel.width, _WIDE)), _WIDE]
        spans = [max(span, kernel.width) for span in spans]
        self.law, self._bias = law_for(kernel.gains[0], is_complex, spans, (0.5, 0.5), reference.density)
        self.margin = margin_for(member)
        length, self._edge = kernel.length + 2 * self.margin, min(self.margin, self._filter.network.reach)
        offsets = (torch.arange(length) - self.margin - (kernel.centre - kernel.first) + 0.5).abs()
        self._boxes = torch.stack([offsets <= span / 2 for span in spans], 1).float()
        self._near = regridded(reference.near, length).clamp_min(0).float()
        # The calibration's response includes the passband, which a probe does not go through.
        passed = 1 if self._filter.passband is None else regridded(self._filter.passband, BINS)
        response = (reference.near * regridded(spectra.response[0].real, BINS)).sum()
        self._response = float(response / (reference.near * passed).sum())
        shape = self._near.double() / self._near.mean()
        self._probe = random_phase_noise(shape, 1, is_complex, torch.Generator().manual_seed(0)).to(
            kernel.taps
        )

    def faintly(self, white: Tensor, scores: Tensor, ratios: Tensor) -> Measured:
        """From excerpts (count, channels, L) under the kernel, and the score test's ratios (count,)."""
        kernel = self._kernel
        along = scores.flatten(1) @ kernel.taps[0].flatten(1).mH
        deviations = (
            along * (ratios / ALLOWANCE / (power(along) @ kernel.gains[0].float() + 1e-30)).sqrt()[:, None]
        )
        return Measured(
            deviations * self._level(white), (self._parts * power(deviations).sum(1)).sqrt(), ratios
        )

    def fully(self, white: Tensor, valid: Tensor) -> Measured:
        """From excerpts (count, channels, L + 2·margin), and which of their samples are valid."""
        kernel, margin = self._kernel, self.margin
        core, taps = slice(margin, margin + kernel.length), kernel.taps[0].flatten(1).mH
        fit = _fit(white[..., core], valid[..., core], kernel.waves)
        size = fit.norm(dim=1, keepdim=True) + 1e-30
        direction = fit / size
        wave = (
            torch.einsum("kl,lcn->kcn", direction, functional.pad(kernel.whole_waves, (margin - TAILS,) * 2))
            * valid
        )
        residual = white - size[..., None] * wave
        noise = self._level(residual[..., core])
        # What a towering signal leaves of itself may lie far above any noise that the network has met.
        excess = noise.where(noise > _FAMILIAR, 1)
        fit, size, noise, residual = fit / excess, size / excess, noise / excess, residual / excess[..., None]

        shift = PROBE_STEP * noise[..., None] * self._probe * valid
        plain, raised, lowered = self._filter.outputs(
            torch.cat([residual, residual + shift, residual - shift])
        ).chunk(3)
        slopes = (
            ((raised - lowered) * shift.conj()).real.sum(1)
            @ self._boxes
            / (2 * power(shift).sum(1) @ self._boxes + 1e-30)
        )
        near = power(torch.fft.ifft(torch.fft.fft(plain) * self._near.sqrt())).sum(1)
        variances = near @ self._boxes / (valid[:, 0].float() @ self._boxes + 1e-3)
        slope = (slopes.clamp_min(1e-15).sqrt().prod(1) / self._response)[:, None]
        variance = (variances.clamp_min(1e-30).sqrt().prod(1) / self._bias)[:, None]

        unit = noise * math.sqrt(kernel.duration) / (power(wave).sum((1, 2))[:, None].sqrt() + 1e-30)
        sizes = torch.minimum(size, unit * torch.tensor(_STEPS))
        around = slice(margin - self._edge, margin + kernel.length + self._edge)
        inputs = residual[:, None, :, around] + sizes[..., None, None] * wave[:, None, :, around]
        outputs = self._filter.outputs(inputs.flatten(0, 1))[..., self._edge : self._edge + kernel.length]
        left = plain[..., core].flatten(1) @ taps
        along = torch.cat([left[:, None], (outputs.flatten(1) @ taps).unflatten(0, sizes.shape)], 1)
        scores = (along * direction.conj()[:, None]).real.sum(2)
        # Beyond the last step the score is held at its height, so that the ratio keeps growing.
        integral = (
            torch.trapezoid(scores, functional.pad(sizes, (1, 0)))
            + scores.amax(1) * (size - sizes[:, -1:])[:, 0]
        )
        factors = fit + left / slope
        energy = (
            (2 * integral[:, None] + power(left).sum(1, keepdim=True) / slope).clamp_min(0) * slope / variance
        )
        weight = power(factors) @ kernel.gains[0].float() / (power(factors).sum(1) + 1e-30)
        snr = factors.norm(dim=1) * (slope * (self._parts / variance).sqrt())[:, 0]
        return Measured(factors * excess, snr, _ALLOWANCE * energy[:, 0] * weight)

    def _level(self, white: Tensor) -> Tensor:
        """The robust scale (count, 1) of excerpts, whose zeros are gaps."""
        if self._filter.whitener is None:
            return torch.ones(len(white), 1)  # The paper's calibration holds for its own level alone.
        sizes = white.flatten(1).abs()
        typical = sizes.where(sizes > 0, torch.nan).nanmedian(1, keepdim=True).values.nan_to_num(1.0)
        found = level(typical.to(white.dtype))
        return found if self._filter.converter is None else found.clamp_min(0.5)


def faint_ratio(kernel: Kernel) -> float:
    """The ratio of the score test up to which a peak is faint."""
    # A tone raises the level of its whole window alike, which the test's own reference undoes.
    return (2 if kernel.steady else 1) * FAINT * kernel.duration * float(kernel.gains[0].square().sum())


def margin_for(member: Member) -> int:
    """The samples on each side of a kernel that measuring one of its peaks needs."""
    kernel, reach = member.kernel, member.model.filter.network.reach
    beside = 0 if kernel.steady else (_WIDE - kernel.length) // 2
    return max(beside, reach, 1)


def _fit(white: Tensor, valid: Tensor, waves: Tensor) -> Tensor:
    """Huber's factors (count, l) of the waves in excerpts (count, channels, L), without their gaps."""
    columns, samples = waves.flatten(1).T, white.flatten(1)
    fit = huber_fit(samples, columns, steps=5)
    gaps = ~valid.expand_as(white).flatten(1)
    for row in np.flatnonzero(gaps.any(1)).tolist():
        if (~gaps[row]).sum() > 2 * len(waves):
            fit[row] = huber_fit(samples[row, ~gaps[row]][None], columns[~gaps[row]], steps=5)[0]
    return fit.nan_to_num_(0, 0, 0)
