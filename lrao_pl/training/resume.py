"""Checkpoints from which a killed fit goes on."""

import hashlib
import time
from pathlib import Path
from typing import Any

from lightning.pytorch import LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint

from lrao_pl.outputs import atomic
from lrao_pl.scoring.file import read_checkpoint
from lrao_pl.scoring.model import Model
from lrao_pl.training.data import NoiseDataModule

_KEY = "lrao_fit"
_SECONDS_BETWEEN_SAVES = 1.0


class Resumable(Checkpoint):
    """Writes the training state to `path` after the first epoch, and then about once a second.

    The file names the fit that it belongs to, so that it is never applied to other noise or settings.
    """

    def __init__(self, path: Path, model: Model, data: NoiseDataModule) -> None:
        self.path, self._saved_at = path, -float("inf")
        options = {name: value for name, value in model.record["options"].items() if name != "max_epochs"}
        facts = [options, model.record["seed"], data.origin["sha256"], [part.tolist() for part in data.fold]]
        self._fit = hashlib.sha256(repr(facts).encode() + model.shapes.numpy().tobytes()).hexdigest()

    def source(self, requested: str | None, max_epochs: int) -> Path | None:
        """The checkpoint to go on from: the requested one, or else one that this same fit left behind."""
        if requested in (None, "last"):
            try:
                return self._checked(self.path, max_epochs)
            except ValueError:
                return None
        return self._checked(Path(str(requested)), max_epochs)

    def _checked(self, path: Path, max_epochs: int) -> Path:
        content = read_checkpoint(path)
        if _KEY not in content:
            raise ValueError(f"{path} holds no unfinished fit; only a last.ckpt of `lrao fit` can be resumed")
        if content[_KEY] != self._fit or content["epoch"] >= max_epochs:
            raise ValueError(f"{path} is from a fit with other noise or settings, or with more epochs")
        return path

    def on_save_checkpoint(
        self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        checkpoint[_KEY] = self._fit

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if time.monotonic() - self._saved_at >= _SECONDS_BETWEEN_SAVES:
            with atomic(self.path) as partial:
                trainer.save_checkpoint(partial, weights_only=False)
            self._saved_at = time.monotonic()
