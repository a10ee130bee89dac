"""After training: keep the network or its start, calibrate, and check the result on held-out noise."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from torch import Tensor

from lrao_pl.networks.base import Network
from lrao_pl.recordings.windows import cut_windows, require_same_rate
from lrao_pl.scoring import injection
from lrao_pl.scoring.base import thin
from lrao_pl.scoring.model import Model
from lrao_pl.scoring.paper import PaperCalibration
from lrao_pl.theory.asymptotics import p_value
from lrao_pl.theory.signals import Signal
from lrao_pl.training.data import NoiseDataModule
from lrao_pl.training.objectives import spectrum_order
from lrao_pl.training.start import MIN_WINDOWS, calibrated, require_room, rewhitened

_FEW_HELD_OUT = 20  # Fewer windows expect less than one false alarm, and so show next to nothing.


def recalibrated(model: Model, noise: Tensor, unseen: Tensor | None = None) -> Model:
    """The model calibrated on normalised noise (count, N) by its recipe, with no training."""
    model = replace(model, roughness=float(np.median(model.roughness_of(thin(noise, 2**19)))))
    if model.record["recipe"] == "robust":
        return calibrated(model, noise, unseen)
    options = model.record["options"]
    step = options["step"] if options["jacobian"] == "difference" else None
    found = PaperCalibration.measure(model.network, noise, model.shapes, step, spectrum_order(options))
    return replace(model, calibration=found)


def retargeted(model: Model, signal: Signal, window: int, noise: ArrayLike | None) -> Model:
    """The model's network for another signal or window length, recalibrated if raw `noise` is given."""
    require_same_rate(model.sample_rate, signal.sample_rate, "the signal")
    # The other findings of the fit were about the old signal.
    kept = ("whitening", "epochs", "best_epoch", "windows", "gap_windows", "warnings")
    report = {key: value for key, value in model.record["report"].items() if key in kept}
    moved = replace(model, signal=signal, window=window, record=model.record | {"report": report})
    require_room(moved)
    if noise is None:
        if window != model.window:
            raise ValueError("another window length needs noise to calibrate on")
        return moved
    windows, dropped = cut_windows(noise, window)
    if len(windows) < MIN_WINDOWS:
        raise ValueError(f"too few windows to calibrate on: {len(windows)} of the {MIN_WINDOWS} needed")
    report |= {"windows": len(windows), "gap_windows": dropped}
    return recalibrated(moved, moved.normalise(windows))


def finish(model: Model, start: Network, data: NoiseDataModule, progress: dict[str, int]) -> Model:
    """The fitted model with its report. `start` is the network as it was before training."""
    noise = data.fitted()
    report = model.record["report"] | progress | {"windows": len(noise), "gap_windows": data.dropped}
    if model.record["recipe"] == "paper":
        model = recalibrated(model, noise)
        report |= {"trace_lfi": float(model.test.information.trace()), "warnings": []}
    else:
        model, choice = _choose(model, start, data)
        model = recalibrated(model, noise, data.validation if choice["network_kept"] else None)
        report |= choice | _check(model, data)
        rms, warnings = _reach(model, thin(data.validation, 2**16))
        report |= {"detectable_rms": rms, "warnings": report["warnings"] + warnings}
    return replace(model, record=model.record | {"report": report})


def _choose(trained: Model, start: Network, data: NoiseDataModule) -> tuple[Model, dict[str, Any]]:
    """A higher LFI does not prove better detection, so injected signals decide."""
    untrained, held_out = replace(trained, network=start), thin(data.validation, 2**16)
    before, after = (
        injection.separating_rms(calibrated(model, thin(data.training, 2**16)), held_out)
        for model in (untrained, trained)
    )
    gain = 20 * math.log10(before / after) if math.isfinite(before + after) else None
    assert trained.whitener is not None
    choice = {"order": len(trained.whitener) - 1, "start": trained.design["start"], "gain_db": gain}
    return trained if after < before else untrained, choice | {"network_kept": after < before}


def _reach(model: Model, noise: Tensor) -> tuple[float | None, list[str]]:
    """The detectable RMS in raw units if there is one, and a warning if a far louder signal is missed."""
    rms = injection.detectable_rms(model, noise)
    loud, _ = injection.inject(model, noise, 100 * injection.expected_rms(model), draws=1, seed=0)
    missed = np.mean(p_value(loud, model.dof) > 1e-3) > 0.1
    warning = (
        "even a loud signal often fails to reach p < 0.001: its shape is too much like the noise's spikes"
    )
    return rms * model.scale if math.isfinite(rms) else None, [warning] * bool(missed)


def _check(model: Model, data: NoiseDataModule) -> dict[str, Any]:
    """False alarms on the validation windows, of a twin whitened and calibrated without them."""
    twin = calibrated(rewhitened(model, model.record["report"]["whitening"], data.training), data.training)
    p_values = p_value(injection.scores(twin, data.validation), model.dof)
    alarms: dict[str, Any] = injection.false_alarms(p_values)
    fit = stats.kstest(p_values, "uniform")
    count = stats.binomtest(int(np.sum(p_values < injection.REPORT_PFA)), len(p_values), injection.REPORT_PFA)
    warnings = []
    # With very much noise, a departure too small to matter is still significant.
    wrong_rate = count.pvalue < 0.01 and not 2 / 3 < alarms["measured"] / alarms["nominal"] < 3 / 2
    if wrong_rate or (fit.pvalue < 0.01 and fit.statistic > 0.1):
        cautious = alarms["measured"] <= alarms["nominal"] and np.median(p_values) > 0.5
        warnings.append(
            f"chi-square does not fit the held-out noise ({alarms['measured']:.1%} false alarms at a nominal "
            f"{alarms['nominal']:.0%}, Kolmogorov-Smirnov p = {fit.pvalue:.2g}): p-values may be too "
            f"{'large' if cautious else 'small'}, as happens when the noise drifts or has a line near "
            "the signal"
        )
    if len(p_values) < _FEW_HELD_OUT:
        warnings.append(f"only {len(p_values)} windows were held out, too few to check the false-alarm rate")
    return {"false_alarms": alarms, "smallest_p": 1 / (len(p_values) + 1), "warnings": warnings}
