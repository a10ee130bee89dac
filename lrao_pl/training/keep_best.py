"""The return to the best weights, which Lightning's EarlyStopping leaves to the user."""

import math
from typing import Any

from lightning.pytorch import Callback, Trainer
from torch import Tensor


class KeepBest(Callback):
    """Ends training with the weights that had the highest `val/lfi`, and tells the module their epoch."""

    def __init__(self) -> None:
        self._best, self._epoch = -math.inf, 0
        self._weights: list[Tensor] = []

    def on_validation_end(self, trainer: Trainer, pl_module: Any) -> None:
        if trainer.state.fn == "fit" and not trainer.sanity_checking:
            lfi = float(trainer.callback_metrics.get("val/lfi", -math.inf))
            if lfi > self._best:
                self._best, self._epoch = lfi, trainer.current_epoch + 1
                self._weights = [weight.detach().clone() for weight in pl_module.parameters()]

    def on_fit_end(self, trainer: Trainer, pl_module: Any) -> None:
        for weight, best in zip(pl_module.parameters(), self._weights, strict=False):
            weight.data.copy_(best)
        pl_module.best_epoch = self._epoch if self._weights else trainer.current_epoch

    def state_dict(self) -> dict[str, Any]:
        return {"best": self._best, "epoch": self._epoch, "weights": self._weights}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._best, self._epoch, self._weights = (
            state_dict["best"],
            state_dict["epoch"],
            state_dict["weights"],
        )
