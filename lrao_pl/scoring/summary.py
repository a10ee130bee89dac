"""A fit's report in words."""

import math
from typing import Any

from lrao_pl.scoring.model import Model
from lrao_pl.theory.signals import Harmonics


def describe_alarms(alarms: dict[str, Any]) -> str:
    """One line for the result of `false_alarms`."""
    low, high = alarms["interval"]
    return (
        f"{alarms['measured']:.1%} of {alarms['windows']} held-out windows "
        f"at a nominal {alarms['nominal']:.0%} (95% interval {low:.1%} to {high:.1%})"
    )


def summarise(model: Model) -> str:
    """Several aligned lines on what the fit chose and measured."""
    report, origin = model.record["report"], model.record["data"]
    gaps = f"; {report['gap_windows']} more touch a gap and were left out" * bool(report["gap_windows"])
    source = f" of {origin['name']}" if "name" in origin else ""
    rows = {
        "Noise": f"{report['windows']} windows of {model.window} samples{source}{gaps}",
        "Signal": str(model.signal),
        "Recipe": model.record["recipe"],
    }
    if "epochs" in report:
        rows["Training"] = f"{report['epochs']} epochs, best after {report['best_epoch']}"
    if "trace_lfi" in report:
        rows["Information"] = f"tr J = {report['trace_lfi']:.4g}"
    if "false_alarms" in report:
        rows |= _robust_rows(model, report)
    return "\n".join(f"{name + ':':14}{text}" for name, text in rows.items())


def _robust_rows(model: Model, report: dict[str, Any]) -> dict[str, str]:
    gain = "no measurable gain" if report["gain_db"] is None else f"{report['gain_db']:+.1f} dB"
    kept = "kept" if report["network_kept"] else "dropped, so the start is the detector"
    rms, signal = report["detectable_rms"], model.signal
    if rms is None:
        size = "no amplitude tried"
    elif isinstance(signal, Harmonics):
        size = f"an amplitude of {rms * math.sqrt(2 / signal.count):.3g} a harmonic (raw units)"
    else:
        size = f"an RMS of {rms:.3g} (raw units)"
    return {
        "Start": f"{report['whitening']} whitening of order {report['order']}, then a {report['start']}",
        "Network": f"{gain} over the start on held-out noise; {kept}",
        "False alarms": describe_alarms(report["false_alarms"]),
        "Sensitivity": f"{size} is found 90% of the time at p < {report['false_alarms']['nominal']}",
        "P-values": f"the held-out noise can check them down to {report['smallest_p']:.2g}; "
        "smaller ones rest on the chi-square law",
    }
