"""The saved detector. docs/file-format.md describes it."""

import warnings
import zipfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

import torch

from lrao_pl.networks.registry import build_network
from lrao_pl.outputs import atomic
from lrao_pl.scoring.model import Model
from lrao_pl.scoring.paper import PaperCalibration
from lrao_pl.scoring.robust import RobustCalibration
from lrao_pl.theory.signals import Harmonics, Signal, Template

FORMAT, FORMAT_VERSION = "lrao_pl detector", 1
_CALIBRATIONS: dict[str, Any] = {"paper": PaperCalibration, "robust": RobustCalibration}


def _pack_signal(signal: Signal) -> dict[str, Any]:
    rate = None if signal.sample_rate is None else float(signal.sample_rate)
    if isinstance(signal, Template):
        return {"kind": "template", "shapes": signal.matrix(signal.window), "sample_rate": rate}
    numbers = {"frequency": float(signal.frequency), "count": int(signal.count)}
    return {"kind": "harmonics", **numbers, "sample_rate": rate}


def _unpack_signal(kind: str, **arguments: Any) -> Signal:
    signal: Signal = {"template": Template, "harmonics": Harmonics}[kind](**arguments)
    return signal


def save_model(model: Model, path: str | Path) -> None:
    """Write a fitted model atomically, as tensors and plain data alone."""
    content = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "signal": _pack_signal(model.signal),
        "window": int(model.window),
        "centre": model.centre,
        "scale": model.scale,
        "sample_rate": None if model.sample_rate is None else float(model.sample_rate),
        "roughness": model.roughness,
        "whitener": model.whitener,
        "network": model.design,
        "state_dict": {name: weight.cpu() for name, weight in model.network.state_dict().items()},
        "calibration": asdict(model.calibrated),  # type: ignore[call-overload]
        "record": model.record,
    }
    with atomic(path) as partial, partial.open("wb") as file:
        torch.save(content, file)


def read_checkpoint(path: str | Path) -> dict[str, Any]:
    """The dictionary in a torch file, read without running any code that it might hold."""
    if not Path(path).is_file():
        raise ValueError(f"no checkpoint at {path}")
    try:
        # torch skips the archive's checksums, and would load flipped bits as other weights.
        with zipfile.ZipFile(path) as archive:
            if archive.testzip():
                raise zipfile.BadZipFile
        with warnings.catch_warnings(action="ignore"):
            content = torch.load(path, map_location="cpu", weights_only=True)
    except PermissionError:
        raise
    except Exception as error:  # Damage surfaces as nearly any exception.
        raise ValueError(f"{path} is truncated, damaged or not an lrao_pl checkpoint") from error
    return content if isinstance(content, dict) else {}


def load_model(path: str | Path) -> Model:
    """Open a detector saved by this or any earlier release."""
    content = read_checkpoint(path)
    if content.get("format") != FORMAT:
        raise ValueError(f"{path} is not an lrao_pl detector; `lrao fit` saves one as detector.ckpt")
    if (version := content.get("format_version")) != FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}; upgrade lrao_pl, which reads {FORMAT_VERSION}"
        )
    try:
        network = build_network(content["network"])
        network.load_state_dict(content["state_dict"], assign=True)
        model = Model(
            signal=_unpack_signal(**content["signal"]),
            network=network,
            design=content["network"],
            calibration=_CALIBRATIONS[content["record"]["recipe"]](**content["calibration"]),
            **{key: content[key] for key in ("window", "centre", "scale", "sample_rate", "roughness")},
            whitener=content["whitener"],
            record=content["record"],
        )
        model.statistic(torch.zeros(model.window))
    except (AttributeError, IndexError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is an incomplete or damaged detector ({error!r})") from error
    return model
