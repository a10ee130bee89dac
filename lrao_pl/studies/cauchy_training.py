"""Train the paper's network on a fresh batch of simulated noise at every step."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch
from torch.nn.utils import parameters_to_vector, vector_to_parameters
from tqdm import tqdm

from lrao_pl.scoring.model import Model
from lrao_pl.studies.student import StudentNoise
from lrao_pl.theory.asymptotics import Array
from lrao_pl.theory.signals import Harmonics
from lrao_pl.training.fresh import Course, FreshNoise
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

    def data(self) -> FreshNoise:
        """The seeded stream of batches."""
        draw = partial(self.noise.draw, window=self.window, rng=np.random.default_rng(self.seed))
        return FreshNoise(partial(draw, BATCH), self.steps, draw(4 * BATCH), self.scale)


def run_training(task: Training) -> dict[str, Any]:
    """The last `weights` as one vector, and `information_ratio`, tr J / tr F, after each of `steps`."""
    with tqdm(total=task.steps, desc="steps", unit="step", leave=False, mininterval=0.5) as bar:
        course = Course(task.steps, CHECKS, bar.update)
        model = train(task.signal, task.data(), task.recipe(), task.seed, callbacks=[course])
    fisher = float(task.noise.information(model.shapes).trace()) * task.scale**2
    return {
        "weights": parameters_to_vector(model.network.parameters()).detach().numpy(),
        "steps": course.steps,
        "information_ratio": np.array(course.traces) / fisher,
    }


def restore(task: Training, weights: Array) -> Model:
    """The trained model, not yet calibrated."""
    model = first_model(task.signal, task.data(), task.recipe(), task.seed, None)
    vector_to_parameters(torch.from_numpy(weights), model.network.parameters())
    return model
