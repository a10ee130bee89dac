"""Run the training loop from Python, leaving no file, message or changed setting behind."""

import logging
import signal as signals
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from lightning.pytorch import Callback, Trainer
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.utilities.exceptions import SIGTERMException

from lrao_pl.scoring.model import Model
from lrao_pl.theory.signals import Signal
from lrao_pl.training.data import NoiseDataModule
from lrao_pl.training.module import LRaoModule
from lrao_pl.training.recipe import Recipe
from lrao_pl.training.start import first_model

TRAINER_DEFAULTS: dict[str, Any] = {
    "accelerator": "cpu",  # The networks are too small to fill a GPU.
    "devices": 1,
    "enable_checkpointing": False,
    "enable_model_summary": False,
    "log_every_n_steps": 1,
    "num_sanity_val_steps": 0,
}


@contextmanager
def contained_lightning() -> Iterator[None]:
    """Hold back Lightning's tips and hardware notices, and let interruptions end as they usually do."""
    names = ("lightning", "lightning.pytorch", "lightning.fabric")
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    handlers = {number: signals.getsignal(number) for number in (signals.SIGINT, signals.SIGTERM)}
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=r"(lightning|jsonargparse)\b")
            for logger in levels:
                logger.setLevel(logging.ERROR)
            yield
    except SIGTERMException:
        raise SystemExit(128 + signals.SIGTERM) from None  # Lightning's own status would be success.
    except SystemExit as error:
        # Lightning answers Ctrl-C by ignoring it from then on and exiting, which is not a library's call.
        if isinstance(error.__context__, KeyboardInterrupt):
            raise KeyboardInterrupt from None
        raise
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
        for number, handler in handlers.items():
            if signals.getsignal(number) is not handler:
                signals.signal(number, handler)


def train(
    signal: Signal,
    data: NoiseDataModule,
    recipe: Recipe,
    seed: int = 0,
    previous: Model | None = None,
    callbacks: Sequence[Callback] = (),
) -> Model:
    """A fitted model. With `previous`, a copy of that model's network is trained further."""
    module = LRaoModule(first_model(signal, data, recipe, seed, previous))
    with contained_lightning():
        trainer = Trainer(
            **TRAINER_DEFAULTS,
            max_epochs=recipe.options()["max_epochs"],
            limit_val_batches=0,  # KeepBest validates.
            callbacks=list(callbacks),
            logger=False,
            enable_progress_bar=False,
            plugins=LightningEnvironment(),  # A job on a cluster must not be taken for one rank of many.
        )
        trainer.fit(module, datamodule=data)
    return module.model
