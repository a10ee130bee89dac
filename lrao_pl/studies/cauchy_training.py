"""Train the paper's network on a fresh batch of simulated noise at every step."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from lightning.pytorch import Callback, Trainer
from torch import Tensor
from torch.nn.utils import parameters_to_vector, vector_to_parameters
from tqdm import tqdm

from lrao_pl.scoring.model import Model
from lrao_pl.studies.student import StudentNoise
from lrao_pl.theory.asymptotics import Array
from lrao_pl.theory.signals import Harmonics
from lrao_pl.training.data import NoiseDataModule
from lrao_pl.training.folds import Split
from lrao_pl.training.loop import train
from lrao_pl.training.recipe import Recipe
from lrao_pl.training.start import first_model

BATCH = 256
CHECKS = 30
"""How many times the information is measured during training."""


@dataclass(frozen=True)
class Training:
    """What to train on. `scale` is the noise's robust scale, and its centre is known to be zero."""

    noise: StudentNoise
    signal: Harmonics
    window: int
    scale: float
    steps: int
    seed: int

    def recipe(self) -> Recipe:
        """The paper's recipe, with a first layer long enough for the four taps that undo an AR(3)."""
        # Weights that travel far enough make a network so steep that the sampling error of its slopes
        # passes for information. So more steps are smaller ones.
        rate = 5 / max(self.steps, 1000)
        return Recipe("paper", max_epochs=1, learning_rate=rate, kernel=5, channels=8)


class _FreshNoise(NoiseDataModule):
    """One epoch of `steps` new batches. Its own `windows` are never trained on, and serve to watch."""

    def __init__(self, task: Training) -> None:
        self._task, self._rng = task, np.random.default_rng(task.seed)
        watched = task.noise.draw(4 * BATCH, task.window, self._rng).numpy()
        super().__init__(watched, task.window, Split(0, inner_folds=0), normalisation=(0.0, task.scale))

    def train_dataloader(self) -> Iterator[Tensor]:
        return (
            self._task.noise.draw(BATCH, self.window, self._rng) / self.scale for _ in range(self._task.steps)
        )


class _Course(Callback):
    """Runs the learning rate down over the second half, and notes tr J of `watched` along the way."""

    def __init__(self, steps: int, watched: Tensor, bar: "tqdm[Any]") -> None:
        self.steps, self._watched, self._bar = np.arange(CHECKS + 1) * steps // CHECKS, watched, bar
        self.traces: list[float] = []

    def on_train_start(self, trainer: Trainer, pl_module: Any) -> None:
        self.traces.append(pl_module.validation_lfi(self._watched))

    def on_train_batch_end(self, trainer: Trainer, pl_module: Any, *_: Any, **__: Any) -> None:
        remaining = 1 - trainer.global_step / int(self.steps[-1])
        trainer.optimizers[0].param_groups[0]["lr"] = pl_module.recipe.learning_rate * min(1, 2 * remaining)
        if trainer.global_step in self.steps:
            self.traces.append(pl_module.validation_lfi(self._watched))
        self._bar.update()


def run_training(task: Training) -> dict[str, Any]:
    """The last `weights` as one vector, and `information_ratio`, tr J / tr F, after each of `steps`."""
    data = _FreshNoise(task)
    with tqdm(total=task.steps, desc="steps", unit="step", leave=False, mininterval=0.5) as bar:
        course = _Course(task.steps, data.windows, bar)
        model = train(task.signal, data, task.recipe(), task.seed, callbacks=[course])
    fisher = float(task.noise.information(model.shapes).trace()) * task.scale**2
    return {
        "weights": parameters_to_vector(model.network.parameters()).detach().numpy(),
        "steps": course.steps,
        "information_ratio": np.array(course.traces) / fisher,
    }


def restore(task: Training, weights: Array) -> Model:
    """The trained model, not yet calibrated."""
    model = first_model(task.signal, _FreshNoise(task), task.recipe(), task.seed, None)
    vector_to_parameters(torch.from_numpy(weights), model.network.parameters())
    return model
