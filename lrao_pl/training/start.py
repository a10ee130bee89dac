"""Where training starts: a fresh CNN, or the best classical detector for this noise."""

import copy
from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from lrao_pl.networks.gated import STARTS
from lrao_pl.networks.registry import build_network
from lrao_pl.scoring.base import thin
from lrao_pl.scoring.injection import separating_rms
from lrao_pl.scoring.model import Model
from lrao_pl.scoring.robust import RobustCalibration
from lrao_pl.theory.autoregression import burg, deviance, student_regression
from lrao_pl.theory.signals import Signal
from lrao_pl.training.data import NoiseDataModule
from lrao_pl.training.recipe import Recipe

_WHITENERS: dict[str, Callable[[Tensor], Tensor]] = {
    "Student-t regression": lambda noise: student_regression(noise, min(16, noise.shape[1] // 4)),
    "robust Burg": lambda noise: burg(noise, min(128, 3 * noise.shape[1] // 4)),
}
MIN_WINDOWS = 9


def first_model(
    signal: Signal, data: NoiseDataModule, recipe: Recipe, seed: int, previous: Model | None
) -> Model:
    """The model that training begins with. With `previous`, it keeps that one's network and choices."""
    options = recipe.options()
    design = {"name": options.get("network", "gated"), "channels": options["channels"]}
    design |= {} if recipe.robust else {"kernel": options["kernel"]}
    model = Model(
        signal,
        data.window,
        data.centre,
        data.scale,
        copy.deepcopy(previous.network) if previous else build_network(design, seed),
        previous.design if previous else design,
        sample_rate=data.sample_rate,
        record={"recipe": recipe.recipe, "seed": seed, "options": options, "data": data.origin, "report": {}},
    )
    require_room(model)
    if not recipe.robust:
        return model
    noise = data.fitted()
    if len(noise) < MIN_WINDOWS or len(data.validation) < 2:
        raise ValueError(
            f"too few windows: the robust recipe needs {MIN_WINDOWS} with 2 for validation, and has "
            f"{len(noise)} with {len(data.validation)}; give more noise or a shorter window"
        )
    if previous:
        return rewhitened(model, previous.record["report"]["whitening"], noise)
    return _best_classical(model, noise, seed)


def require_room(model: Model) -> None:
    """Refuse a signal that does not suit the window, or leaves too little of it to gauge the noise by."""
    least = max(16, 2 * model.dof)
    if model.record["recipe"] == "robust" and model.window < least:
        raise ValueError(f"the robust recipe needs a window of at least {least} samples for this signal")


def rewhitened(model: Model, whitening: str, noise: Tensor) -> Model:
    """The model with a whitener of the named kind, fitted to normalised noise (count, N)."""
    record = model.record | {"report": {"whitening": whitening}}
    return replace(model, whitener=_WHITENERS[whitening](thin(noise, 2**17, at_least=4)), record=record)


def calibrated(model: Model, noise: Tensor, unseen: Tensor | None = None) -> Model:
    """A robust model calibrated on normalised noise; see `RobustCalibration.measure`."""
    parts = [model.prepare(thin(part, 2**19)) for part in (noise, unseen) if part is not None]
    return replace(model, calibration=RobustCalibration.measure(model.network, *parts))


def _best_classical(model: Model, noise: Tensor, seed: int) -> Model:
    sample = thin(noise, 2**15, at_least=MIN_WINDOWS)
    parts = sample.tensor_split(3)

    def held_out_deviance(whitening: str) -> float:
        # Injections would use a few numbers of each window and choose half by chance. The likelihood uses
        # every sample, and a filter that is white throughout keeps p-values true at every frequency.
        tables = [_WHITENERS[whitening](torch.cat(parts[:index] + parts[index + 1 :])) for index in range(3)]
        return sum(map(deviance, parts, tables))

    model = rewhitened(model, min(_WHITENERS, key=held_out_deviance), noise)
    designs = [model.design | {"start": start} for start in STARTS]
    candidates = [replace(model, design=design, network=build_network(design, seed)) for design in designs]
    # The starts have nothing fitted, so all the noise is new to them.
    return min(candidates, key=lambda candidate: separating_rms(calibrated(candidate, sample), sample))
