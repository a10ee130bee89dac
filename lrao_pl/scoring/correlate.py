"""Correlate a stream with many kernels, at every lag by FFT or at sparse lags by one matrix product."""

from functools import cached_property

import torch
from torch import Tensor
from torch.nn import functional

from lrao_pl.theory.filters import power_of_two, rows_of, series_of, spectrum_of, through

_PRODUCTS = 48  # With fewer multiplications a sample than this, a matrix product beats an FFT.


class Layout:
    """How kernels of one `length`, whose centre is tap `before`, meet a stream at lags `hop` apart.

    Attributes:
        step: The samples that are worked on together. No later ones change a bit of a result.
    """

    def __init__(self, length: int, before: int, hop: int) -> None:
        self.length, self.before, self.hop = length, before, hop
        self.direct = hop > 1 and length <= _PRODUCTS * hop
        self.size = power_of_two(max(256, (3 if length < 2**15 else 1.5) * length))
        self.step = 0 if self.direct else self.size - length + 1

    def prepare(self, stream: Tensor, offset: int) -> Tensor:
        """What all kernels share of a stream (channels, n), for centres from `offset` on."""
        shifted = functional.pad(stream, (self.before - offset, 0))
        count = stream.shape[1] - offset
        if self.direct:
            return rows_of(shifted, self.length, self.hop)[: -(-count // self.hop)].flatten(1)
        return spectrum_of(rows_of(shifted, self.size, self.step)[: -(-count // self.step)], self.size)


class Correlator:
    """The energies Σ_l |⟨taps, stream⟩|² of a few templates with taps (templates, l, channels, length).

    With `keep`, their transforms are kept from call to call. With `one_sided`, a negative correlation is no
    peak.
    """

    def __init__(self, taps: Tensor, layout: Layout, keep: bool, one_sided: bool) -> None:
        self._taps, self._layout, self._keep, self._one_sided = taps, layout, keep, one_sided

    def __call__(self, prepared: Tensor, cells: int, lags: int) -> tuple[Tensor, Tensor]:
        """The highest and the first energy (templates, cells) in a prepared stream's cells of `lags`."""
        taps, layout = self._taps, self._layout
        if layout.direct:
            outputs = (taps.flatten(0, 1).flatten(1).conj() @ prepared.T)[None]
        else:
            bins = through(self._kept if self._keep else self._gains(), prepared)
            outputs = series_of(bins, layout.size, taps.is_complex())[..., : layout.step]
        columns = outputs.transpose(0, 1).unflatten(0, taps.shape[:2]).unbind(1)
        first, *others = (part for column in columns for part in _parts(column))
        energies = torch.mul(
            first, first.abs() if self._one_sided else first, out=first.new_empty(first.shape)
        )
        for part in others:
            energies.addcmul_(part, part)
        energies = energies.flatten(1)[:, :: 1 if layout.direct else layout.hop][:, : cells * lags]
        peaks = functional.max_pool1d(energies, lags) if lags > 1 else energies
        return peaks.clamp_min(0), energies[:, ::lags].abs()

    def _gains(self) -> Tensor:
        return spectrum_of(self._taps.flatten(0, 1), self._layout.size).conj().resolve_conj()

    @cached_property
    def _kept(self) -> Tensor:
        return self._gains()


def _parts(values: Tensor) -> tuple[Tensor, ...]:
    return (values.real, values.imag) if values.is_complex() else (values,)
