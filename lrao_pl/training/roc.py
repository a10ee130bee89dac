"""The callback that tests a detector by injecting signals into its held-out windows."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.loggers import TensorBoardLogger
from matplotlib.figure import Figure
from scipy import stats
from torchmetrics.functional.classification import binary_auroc, binary_roc

from lrao_pl.outputs import atomic, write_json
from lrao_pl.scoring.injection import expected_rms, false_alarms, inject
from lrao_pl.scoring.model import Model
from lrao_pl.theory.asymptotics import Array, p_value, predicted_auc
from lrao_pl.theory.signals import rms_at_snr
from lrao_pl.training.module import data_of

RESULT_FILES = ("metrics.json", "roc.png", "histograms.png")
_MOST_INJECTIONS = 100_000


@dataclass(frozen=True)
class Injection:
    """The outcome at one SNR: statistics with signal, their λ = θᵀJθ, and the ROC against noise alone."""

    snr_db: float
    statistic: Array
    noncentrality: Array
    false_positive: Array
    true_positive: Array
    auc: float
    predicted_auc: float


Draw = Callable[[Array, list[Injection], int, str], dict[str, Figure]]
"""Makes named figures from the statistics of noise, the injections, the degrees of freedom and a title."""


class InjectionTest(Callback):
    """On `test`, measures ROC and AUC against the χ² prediction, and writes `RESULT_FILES` to `folder`.

    Args:
        folder: Where the results go.
        draw: Makes the figures, which also go to TensorBoard.
        snr_db: Signal power over the recording's mean square, in dB. None takes three that span the range
            in which the detector begins to see the signal.
        draws: Random signals for each window.
        seed: Of the signals.

    Attributes:
        metrics: The content of metrics.json, once the test has run.
    """

    def __init__(self, folder: Path, draw: Draw, snr_db: list[float] | None, draws: int, seed: int) -> None:
        if draws < 1:
            raise ValueError(f"injection.draws must be at least 1, not {draws}")
        if snr_db is not None and not (snr_db and all(abs(snr) <= 300 for snr in snr_db)):
            raise ValueError(f"injection.snr_db must be one or more values from -300 to 300 dB, not {snr_db}")
        self._folder, self._draw, self._snr_db, self._draws, self._seed = folder, draw, snr_db, draws, seed
        self.metrics: dict[str, Any] = {}

    def on_test_batch_end(self, trainer: Trainer, pl_module: Any, outputs: Any, *_: Any, **__: Any) -> None:
        model, data, null = pl_module.model, data_of(trainer), outputs["statistic"]
        power = float(data.windows.square().mean())
        limit = round(10 * math.log10(expected_rms(model) ** 2 / power))
        levels = self._snr_db or [limit, limit - 3, limit + 3]
        results = [self._inject(model, data.test, null, power, snr_db) for snr_db in levels]
        rows = [{"snr_db": one.snr_db, "auc": one.auc, "predicted_auc": one.predicted_auc} for one in results]
        self.metrics = {
            "data": data.origin["name"],
            "simulated": data.origin["simulated"],
            "trained_on": model.record["data"].get("name"),
            "recipe": model.record["recipe"],
            **rows[0],
            "by_snr": rows,
            "false_alarms": false_alarms(p_value(null, model.dof)),
            "draws": len(results[0].statistic) // len(null),
            "seed": self._seed,
        }
        for one in results:
            pl_module.log(f"test/auc at {one.snr_db:g} dB", one.auc, batch_size=1)
        self._publish(trainer, self._draw(null, results, model.dof, data.origin["name"]))

    def _inject(
        self, model: Model, noise: torch.Tensor, null: Array, power: float, snr_db: float
    ) -> Injection:
        draws = max(1, min(self._draws, _MOST_INJECTIONS // len(noise)))
        values, noncentrality = inject(model, noise, rms_at_snr(snr_db, power), draws, self._seed)
        # torchmetrics squashes scores outside [0, 1] with a sigmoid, which would tie all large ones.
        ranks = torch.from_numpy(stats.rankdata(np.append(null, values)) / (len(null) + len(values)))
        labels = (torch.arange(len(ranks)) >= len(null)).long()
        false_positive, true_positive, _ = binary_roc(ranks, labels)
        areas = float(binary_auroc(ranks, labels)), predicted_auc(noncentrality, model.dof)
        return Injection(
            float(snr_db), values, noncentrality, false_positive.numpy(), true_positive.numpy(), *areas
        )

    def _publish(self, trainer: Trainer, figures: dict[str, Figure]) -> None:
        for name, figure in figures.items():
            with atomic(self._folder / f"{name}.png") as partial:
                figure.savefig(partial, format="png")
            for logger in trainer.loggers:
                if isinstance(logger, TensorBoardLogger):
                    logger.experiment.add_figure(f"test/{name}", figure, close=False)
        write_json(self._folder / "metrics.json", self.metrics)
