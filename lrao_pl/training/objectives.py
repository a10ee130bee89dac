"""What training maximises: the LFI of a batch of normalised noise (count, N)."""

from typing import Any

import torch
from torch import Tensor

from lrao_pl.scoring.base import thin
from lrao_pl.scoring.model import Model
from lrao_pl.scoring.paper import output_spectrum
from lrao_pl.scoring.robust import PROBE_STEP, neighbourhood
from lrao_pl.theory import information
from lrao_pl.theory.fused_trace import periodogram_trace
from lrao_pl.theory.robust import level
from lrao_pl.theory.spectra import mean_periodogram, random_phase_noise


def spectrum_order(options: dict[str, Any]) -> int | None:
    """The Yule-Walker order that the paper recipe's options ask for, or None for the periodogram."""
    return options["ar_order"] if options["spectrum"] == "yule-walker" else None


class TraceLFI:
    """The paper's tr J. The edge guard applies to training alone."""

    def __init__(self, model: Model, options: dict[str, Any]) -> None:
        self._network, self._options, self._order = model.network, options, spectrum_order(options)
        if options["target"] == "any" and options["jacobian"] == "difference":
            raise ValueError("target 'any' needs the exact jacobian")
        if 2 * options["guard"] >= model.window:
            raise ValueError(
                f"a guard of {options['guard']} leaves nothing of {model.window} samples; lower it"
            )
        self._shapes, self._weight = model.shapes, next(model.network.parameters())
        self._prepared: dict[object, tuple[Tensor, Tensor]] = {}
        if not information.guard_edges(model.shapes, options["guard"]).any():
            raise ValueError(f"the signal lies wholly inside the edge guard of {options['guard']}; lower it")

    def training(self, noise: Tensor, seed: int) -> Tensor:
        return self._trace(noise, self._options["guard"])

    def validation(self, noise: Tensor) -> Tensor:
        return self._trace(noise, 0)

    def _trace(self, noise: Tensor, guard: int) -> Tensor:
        noise = noise.to(self._weight)
        key = guard, noise.dtype, noise.device
        if key not in self._prepared:
            shapes = information.guard_edges(self._shapes, guard).to(noise)
            self._prepared[key] = shapes, information.neighbours(shapes, self._network.reach)
        shapes, rows = self._prepared[key]
        if self._options["jacobian"] == "difference":
            outputs = self._network(noise)
            slopes = information.central_difference(self._network, noise, shapes, self._options["step"])
        else:
            outputs, band = self._network.linearize(noise)
            if self._options["target"] == "any":
                return information.trace_lfi_any_signal(band, output_spectrum(outputs, self._order), guard)
            slopes = information.band_times(band, rows)
        if self._order is None:
            return periodogram_trace(outputs, slopes)
        return information.trace_lfi(slopes, output_spectrum(outputs, self._order))


class ProbedLFI:
    """The robust recipe's LFI a sample, for random probes as strong as a barely detectable signal.

    It is 1 for a linear detector in white Gaussian noise. Every window counts alike, whatever its level.
    """

    def __init__(self, model: Model, options: dict[str, Any]) -> None:
        self._model = model
        power = mean_periodogram(model.prepare(torch.linalg.qr(model.shapes).Q.T))
        self._spectrum = neighbourhood(power) if options["target"] == "signal" else torch.ones_like(power)

    def training(self, noise: Tensor, seed: int) -> Tensor:
        inputs = self._model.prepare(noise).to(next(self._model.network.parameters()))
        probes = random_phase_noise(self._spectrum, len(noise), torch.Generator().manual_seed(seed)).to(
            inputs
        )
        shift = PROBE_STEP * level(inputs) * probes
        raised, lowered = self._model.network(torch.cat([inputs + shift, inputs - shift])).chunk(2)
        root = information.probed_lfi(raised, lowered, probes, self._spectrum.to(inputs), PROBE_STEP).mean()
        return root * root.abs()

    def validation(self, noise: Tensor) -> Tensor:
        # The same probes every time, so that epochs differ by their weights alone.
        return self.training(thin(noise, 2**14), seed=0)
