"""`lrao validate`, `test` and `predict`: run a saved detector on windows that it was not trained on."""

import csv
import io
import json
from pathlib import Path
from typing import Any

import numpy as np

from lrao_pl.cli.lightning_base import BaseCLI
from lrao_pl.cli.settings import DataSettings, InjectionSettings
from lrao_pl.cli.shorthand import Flags
from lrao_pl.outputs import refuse_overwrite, write_text
from lrao_pl.recordings.windows import cut_windows, require_same_rate
from lrao_pl.reports.injection import injection_figures
from lrao_pl.scoring.file import load_model
from lrao_pl.scoring.model import Model
from lrao_pl.scoring.summary import describe_alarms
from lrao_pl.theory.asymptotics import p_value
from lrao_pl.training.data import NoiseDataModule, fingerprint
from lrao_pl.training.folds import Fold
from lrao_pl.training.injection_test import RESULT_FILES, InjectionTest
from lrao_pl.training.module import LRaoModule

PREDICTIONS = "predictions.csv"

_PURPOSE = {
    "validate": "Print a detector's LFI on its validation windows",
    "test": "Inject signals into a detector's held-out windows, and write ROC and AUC beside it",
    "predict": f"Write the statistic and p-value of a detector's held-out windows to {PREDICTIONS} beside it",
}
_SOURCE = ("path", "channel", "sample_rate")
_TRAINER_FLAGS = (
    "default_root_dir",
    "logger",
    "callbacks",
    "accelerator",
    "devices",
    "precision",
    "profiler",
    "inference_mode",
    "enable_progress_bar",
)


def _saved_settings(model: Model) -> dict[str, Any]:
    options = {name: value for name, value in model.record["options"].items() if name != "max_epochs"}
    own = {"model": {"recipe": model.record["recipe"], **options}, "data": {"window": model.window}}
    return own | dict(model.record["data"].get("settings", {}))


class EvaluateCLI(BaseCLI):
    """The detector's own settings are the defaults. A flag either takes effect or is refused."""

    datamodule: NoiseDataModule

    def __init__(self, command: str, flags: Flags) -> None:
        self._typed = typed = dict(flags)
        if not typed.keys() & {"-h", "--help", "--print_config"}:
            if not typed.get("--ckpt_path"):
                raise ValueError(f"`lrao {command}` needs a trained detector: give --ckpt_path detector.ckpt")
            self._detector = load_model(str(typed["--ckpt_path"]))
            self._saved = _saved_settings(self._detector)
            flags = [*self._as_flags(self._saved, "--data.path" in typed), *flags]
        usage = f"lrao {command} --ckpt_path DETECTOR [FILE]. With another FILE, all its windows are used."
        super().__init__(command, flags, f"{_PURPOSE[command]}: {usage}")

    @staticmethod
    def _as_flags(saved: dict[str, Any], other_file: bool) -> Flags:
        return [
            (f"--{section}.{key}", value if isinstance(value, str) else json.dumps(value))
            for section, values in saved.items()
            for key, value in values.items()
            if value is not None and not (other_file and key == "path")
        ]

    def instantiate_classes(self) -> None:
        self._refuse_idle_settings()
        self.model, self.datamodule = LRaoModule(self._detector), self._unseen_data()
        path = Path(str(self._typed["--ckpt_path"]))
        self._folder = Path(self._typed.get("--trainer.default_root_dir") or path.parent)
        outputs = [self._folder / name for name in (PREDICTIONS, *RESULT_FILES)]
        refuse_overwrite(outputs, filter(None, [path, self.datamodule.origin["path"]]))
        wanted = InjectionSettings(**self.section("injection"))
        self._injection = InjectionTest(
            self._folder, injection_figures, wanted.levels(), wanted.draws, self.seed
        )
        quiet = {"logger": False} if self.command == "predict" else {}
        self.build_trainer(self._folder, [self._injection], enable_progress_bar=False, **quiet)

    def _refuse_idle_settings(self) -> None:
        for flag in self._typed:
            section, _, key = flag.removeprefix("--").partition(".")
            for_training = section == "trainer" and key.partition(".")[0].rstrip("+") not in _TRAINER_FLAGS
            if for_training or (section in ("injection", "seed_everything") and self.command != "test"):
                raise ValueError(f"{flag} has no effect on `lrao {self.command}`")
        defaults = self._parser(self.command).get_defaults()
        for section in ("model", "signal", "data"):
            for key, value in self.section(section).items():
                saved = self._saved.get(section, {}).get(key, defaults[section][key])
                if value != saved and not (section == "data" and key in _SOURCE):
                    raise ValueError(
                        f"{section}.{key} was fixed when the detector was fitted; fit again to change it"
                    )

    def _unseen_data(self) -> NoiseDataModule:
        """The held-out folds of the training recording, or the whole of any other."""
        model, data = self._detector, DataSettings(**self.section("data"))
        trained, saved = model.record["data"], self._saved["data"]
        if "settings" not in trained and data.path is None:
            raise ValueError(
                "this detector was fitted from Python and holds no test windows; give --data.path"
            )
        series, origin = data.read()
        require_same_rate(model.sample_rate, series.sample_rate, origin["name"])
        windows, dropped = cut_windows(series.values, model.window)
        if fingerprint(windows) != trained["sha256"]:
            if "--data.path" not in self._typed and all(
                getattr(data, key) == saved.get(key) for key in _SOURCE
            ):
                raise ValueError(
                    f"{data.path} has changed since the fit; give it as --data.path to use all of it"
                )
            fold = Fold(np.arange(0), np.arange(len(windows)), np.arange(len(windows)))
        elif "settings" in trained:
            fold = data.split(model.record["recipe"], trained["seed"]).of(len(windows))
        else:
            fold = Fold(np.arange(len(windows)), np.arange(0), np.arange(0))
        if len(windows) and not len(fold.validation if self.command == "validate" else fold.test):
            raise ValueError(
                f"the detector was trained on all of {origin['name']}; give other noise as --data.path"
            )
        if dropped:
            print(f"{dropped} windows touch a gap and are left out")
        whole = series.values[: (len(windows) + dropped) * model.window].reshape(-1, model.window)
        self._starts = model.window * np.flatnonzero(~np.isnan(whole).any(axis=1))
        normalisation = (model.centre, model.scale)
        return NoiseDataModule(windows, model.window, fold, series.sample_rate, normalisation, origin)

    def validate(self, **_: Any) -> None:
        """Print the validation LFI."""
        (result,) = self.trainer.validate(self.model, datamodule=self.datamodule, verbose=False)
        count, name = len(self.datamodule.validation), self.datamodule.origin["name"]
        print(f"LFI {result['val/lfi']:.6g} on {count} windows of {name}")

    def test(self, **_: Any) -> None:
        """Run the injections, and print their result and where it is."""
        self.trainer.test(self.model, datamodule=self.datamodule, verbose=False)
        metrics = self._injection.metrics
        print(f"{'Tested on:':14}{metrics['data']}")
        for row in metrics["by_snr"]:
            predicted = f"chi-square predicts {row['predicted_auc']:.3f}"
            print(f"{'AUC:':14}{row['auc']:.3f} at {row['snr_db']:g} dB ({predicted})")
        print(f"{'False alarms:':14}{describe_alarms(metrics['false_alarms'])}")
        print(f"{'Results:':14}{', '.join(str(self._folder / name) for name in RESULT_FILES)}")
        if self.trainer.loggers:
            print(f"{'Curves:':14}tensorboard --logdir {self._folder}")

    def predict(self, **_: Any) -> None:
        """Write one row for each held-out window."""
        data, path = self.datamodule, self._folder / PREDICTIONS
        statistic = np.concatenate(self.trainer.predict(self.model, datamodule=data) or [])
        table = io.StringIO()
        writer = csv.writer(table, lineterminator="\n")
        writer.writerow(["first_sample", "statistic", "p_value", "simulated"])
        for row in zip(
            self._starts[data.fold.test], statistic, p_value(statistic, self._detector.dof), strict=True
        ):
            writer.writerow([*row, data.origin["simulated"]])
        write_text(path, table.getvalue())
        print(f"{len(statistic)} windows of {data.origin['name']}: {path}")
