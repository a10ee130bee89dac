"""The Lightning module, which serves both recipes."""

import copy
import math
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from torch import Tensor

from lrao_pl.scoring.injection import scores
from lrao_pl.scoring.model import Model
from lrao_pl.theory.asymptotics import Array
from lrao_pl.training.data import NoiseDataModule
from lrao_pl.training.finish import finish
from lrao_pl.training.keep_best import KeepBest
from lrao_pl.training.objectives import ProbedLFI, TraceLFI
from lrao_pl.training.recipe import Recipe


class LRaoModule(LightningModule):
    """Trains a model's network to maximise the LFI of batches of normalised noise (count, N).

    Args:
        model: From `first_model`, to train; or a fitted one, to validate, test or predict with.

    Attributes:
        model: Once `fit` has ended: with the best weights, calibrated, and ready to save.
    """

    def __init__(self, model: Model) -> None:
        super().__init__()
        self.model, self.network, self.seed = model, model.network, int(model.record["seed"])
        self.recipe = Recipe.of(model.record["recipe"], model.record["options"])
        self._options = self.recipe.options()
        self._objective = (ProbedLFI if self.recipe.robust else TraceLFI)(model, self._options)
        self._first_weights = copy.deepcopy(model.network.state_dict())
        self._keep_best = KeepBest(self._options["patience"])

    def __setattr__(self, name: str, value: Any) -> None:
        # Lightning notes the running hook here some fifty times an epoch, and nn.Module's search for
        # parameters in each value would be a good part of the loop's overhead.
        if name == "_current_fx_name":
            self.__dict__[name] = value
        else:
            super().__setattr__(name, value)

    def setup(self, stage: str) -> None:
        if self.trainer.world_size > 1 or self.trainer.accumulate_grad_batches > 1:
            raise ValueError(
                "the LFI is no mean over windows, so several devices or accumulated batches would give a "
                "wrong gradient; use one device and model.batch_size"
            )
        if self.trainer.precision not in ("32-true", "64-true"):
            raise ValueError(f"the LFI needs a precision of 32 or 64, not {self.trainer.precision}")

    def configure_callbacks(self) -> list[Callback]:
        return [self._keep_best]

    def configure_optimizers(self) -> Any:
        rate, decay = self._options["learning_rate"], self._options["weight_decay"]
        optimizer = torch.optim.AdamW(self.parameters(), rate, weight_decay=decay, fused=True)
        if not self.recipe.robust:
            return optimizer
        epochs = max(1, self._options["max_epochs"])
        return [optimizer], [torch.optim.lr_scheduler.LambdaLR(optimizer, lambda n: settling(n / epochs))]

    def transfer_batch_to_device(self, batch: Tensor, device: torch.device, dataloader_idx: int) -> Tensor:
        # Whitening runs in float64 on the CPU, and the objective moves its result.
        return batch

    def training_step(self, batch: Tensor, batch_idx: int) -> Tensor:
        lfi = self._objective.training(batch, seed=(self.seed * 1_000_003 + self.global_step + 1) % 2**63)
        self.log_lfi("train/lfi", self._finite("training", lfi.item()))
        return -lfi

    @torch.no_grad()
    def validation_lfi(self, noise: Tensor) -> float:
        """The objective on held-out noise (count, N)."""
        return self._finite("validation", self._objective.validation(noise).item())

    def validation_step(self, batch: Tensor, batch_idx: int) -> None:
        self.log_lfi("val/lfi", self.validation_lfi(batch))

    def test_step(self, batch: Tensor, batch_idx: int) -> dict[str, Array]:
        return {"statistic": scores(self.model, batch)}

    def predict_step(self, batch: Tensor, batch_idx: int) -> Array:
        return scores(self.model, batch)

    def on_fit_end(self) -> None:
        start = copy.deepcopy(self.network.cpu())
        start.load_state_dict(self._first_weights)
        progress = {"epochs": self.current_epoch, "best_epoch": self._keep_best.best_epoch(self.trainer)}
        self.model = finish(self.model, start, data_of(self.trainer), progress)

    def log_lfi(self, name: str, value: float) -> None:
        """Log once an epoch. That costs a tenth of the epoch, so it is skipped if nothing would read it."""
        if self.trainer.loggers or self.trainer.progress_bar_callback or self.trainer.validating:
            self.log(name, value, prog_bar=True, on_step=False, on_epoch=True, batch_size=1)

    def _finite(self, stage: str, value: float) -> float:
        if not math.isfinite(value):
            raise ValueError(
                f"the loss turned non-finite ({stage} LFI {value} in epoch {self.current_epoch + 1}), so "
                "training stopped and no detector was made; try a lower learning_rate"
            )
        return value


def settling(progress: float) -> float:
    """The share of the learning rate to use. Batches jitter the weights, so it falls over the second half."""
    return min(1, 2 * (1 - progress))


def data_of(trainer: Trainer) -> NoiseDataModule:
    """The data module that a trainer is running on."""
    data: NoiseDataModule = trainer.datamodule  # type: ignore[attr-defined]
    return data
