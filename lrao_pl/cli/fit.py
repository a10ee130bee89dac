"""`lrao fit`: train a detector on noise."""

import re
import sys
from pathlib import Path
from typing import Any

from lrao_pl.cli.evaluate import PREDICTIONS
from lrao_pl.cli.lightning_base import BaseCLI
from lrao_pl.cli.settings import DataSettings, SignalSettings
from lrao_pl.cli.shorthand import Flags
from lrao_pl.outputs import refuse_overwrite, require_writable, write_text
from lrao_pl.scoring.file import save_model
from lrao_pl.scoring.summary import summarise
from lrao_pl.training.data import NoiseDataModule
from lrao_pl.training.injection_test import RESULT_FILES
from lrao_pl.training.module import LRaoModule
from lrao_pl.training.progress import EpochBar
from lrao_pl.training.recipe import Recipe
from lrao_pl.training.resume import Resumable
from lrao_pl.training.start import first_model


class FitCLI(BaseCLI):
    """Leaves detector.ckpt, config.yaml and TensorBoard's logs in the output folder."""

    model: LRaoModule

    def __init__(self, command: str, flags: Flags) -> None:
        super().__init__(command, flags, "Train a detector: lrao fit FILE --frequency HZ --out DIR.")

    def instantiate_classes(self) -> None:
        trainer = self.settings["trainer"]
        if not re.fullmatch(r"1|auto|\[\d+\]", str(trainer["devices"])) or trainer["num_nodes"] > 1:
            raise ValueError("the LFI is no mean over windows, so it cannot be split over devices; use one")
        recipe = Recipe(**self.section("model"), max_epochs=trainer["max_epochs"])
        data, wanted = DataSettings(**self.section("data")), SignalSettings(**self.section("signal"))
        series, origin = data.read()
        signal = wanted.build(series.sample_rate)
        window = data.window_for(signal)
        signal.matrix(window)  # A signal that does not suit the window is named before the noise is.

        self._folder = Path(trainer["default_root_dir"] or "logs")
        inputs = [
            origin["path"],
            wanted.template,
            *(value for name, value in self.flags if name == "--config"),
        ]
        outputs = ("detector.ckpt", "config.yaml", "last.ckpt", PREDICTIONS, *RESULT_FILES)
        refuse_overwrite([self._folder / name for name in outputs], filter(None, inputs))
        # With these, `lrao test` finds the held-out windows again from any folder.
        origin["seed"] = self.seed
        origin["settings"] = {name: self.section(name) for name in ("signal", "data", "injection")}
        origin["settings"]["data"] |= {"path": origin["path"], "window": window}
        split = data.split(recipe.recipe, self.seed)
        self.datamodule = NoiseDataModule(series.values, window, split, series.sample_rate, origin=origin)
        require_writable(self._folder)

        self.model = LRaoModule(first_model(signal, self.datamodule, recipe, self.seed, None))
        self._resumable = Resumable(self._folder / "last.ckpt", self.model.model, self.datamodule)
        epochs = recipe.options()["max_epochs"]
        self._resume_from = self._resumable.source(self.settings["ckpt_path"], epochs)
        bar = [] if trainer["enable_progress_bar"] is False else [EpochBar()]
        # KeepBest validates, and Resumable counts as checkpointing, which keeps Lightning's own away.
        fixed = {"max_epochs": epochs, "limit_val_batches": 0, "enable_checkpointing": True}
        self.build_trainer(self._folder, [*bar, self._resumable], **fixed)

    def fit(self, **_: Any) -> None:
        """Train, then replace the folder's detector and what described it."""
        if self._resume_from:
            print(f"Resuming from {self._resume_from}", file=sys.stderr)
        self.trainer.fit(
            self.model, datamodule=self.datamodule, ckpt_path=self._resume_from, weights_only=True
        )
        fitted, path = self.model.model, self._folder / "detector.ckpt"
        config = self._parser(self.command).dump(self.settings, skip_default=True)
        save_model(fitted, path)
        # Test results in the folder are about the detector that was just replaced.
        for name in (*RESULT_FILES, PREDICTIONS, self._resumable.path.name):
            (self._folder / name).unlink(missing_ok=True)
        write_text(self._folder / "config.yaml", config)
        print(f"{summarise(fitted)}\n{'Detector:':14}{path}")
        for warning in fitted.record["report"]["warnings"]:
            print(f"lrao: warning: {warning}", file=sys.stderr)
