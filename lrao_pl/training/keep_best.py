"""Validation after each epoch, early stopping and the return to the best weights."""

import math
from typing import Any

from lightning.pytorch import Callback, Trainer
from torch import Tensor


class KeepBest(Callback):
    """Ends training with the weights that had the highest validation LFI, the untrained ones included.

    Lightning's EarlyStopping restores no weights, and its validation loop takes longer to set up than this
    network takes to train for an epoch. So the callback asks the module for the LFI itself.

    Args:
        patience: Stop after this many checks without a new best; 0 never stops.
    """

    def __init__(self, patience: int) -> None:
        self._patience = patience
        self._best, self._epoch, self._waited = -math.inf, 0, 0
        self._weights: list[Tensor] = []

    def best_epoch(self, trainer: Trainer) -> int:
        """How many epochs had run when the kept weights were reached."""
        return self._epoch if self._weights else trainer.current_epoch

    def on_train_start(self, trainer: Trainer, pl_module: Any) -> None:
        if not self._weights:
            self._check(trainer, pl_module, 0)
        self._stop_if_stale(trainer)  # A resumed fit may have been stopping already.

    def on_train_epoch_end(self, trainer: Trainer, pl_module: Any) -> None:
        if (trainer.current_epoch + 1) % (trainer.check_val_every_n_epoch or 1) == 0:
            self._check(trainer, pl_module, trainer.current_epoch + 1)

    def on_fit_end(self, trainer: Trainer, pl_module: Any) -> None:
        for weight, best in zip(pl_module.parameters(), self._weights, strict=False):
            weight.data.copy_(best)

    def state_dict(self) -> dict[str, Any]:
        return {"best": self._best, "epoch": self._epoch, "waited": self._waited, "weights": self._weights}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._best, self._epoch = state_dict["best"], state_dict["epoch"]
        self._waited, self._weights = state_dict["waited"], state_dict["weights"]

    def _check(self, trainer: Trainer, module: Any, epoch: int) -> None:
        noise = trainer.datamodule.validation  # type: ignore[attr-defined]
        if not len(noise):
            return
        lfi = module.validation_lfi(noise)
        if epoch:
            module.log_lfi("val/lfi", lfi)
        if lfi > self._best:
            self._best, self._epoch, self._waited = lfi, epoch, 0
            self._weights = [weight.detach().clone() for weight in module.parameters()]
        else:
            self._waited += 1
        self._stop_if_stale(trainer)

    def _stop_if_stale(self, trainer: Trainer) -> None:
        trainer.should_stop |= 0 < self._patience <= self._waited
