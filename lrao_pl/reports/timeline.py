"""A scan in words and as a figure."""

import math

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from lrao_pl.figures import COLOURS, figure, plain
from lrao_pl.scanning.scan import Tally

_LINEAR_UP_TO = 10


def findings(tally: Tally) -> list[tuple[str, str]]:
    """What was scanned and found, as (topic, words)."""
    rate = tally.sample_rate
    length = f"{tally.samples:,} samples" + (f" ({tally.samples / rate:,.6g} s)" if rate else "")
    rows = [("Scanned", f"{length} in {tally.tested:,} windows of {tally.window}, {tally.hop} apart")]
    reasons = {"touching a gap": tally.gaps, "of constant samples": tally.flat}
    if left := [f"{count:,} window{'s' * (count > 1)} {why}" for why, count in reasons.items() if count]:
        rows.append(("Left out", " and ".join(left)))
    if tally.frequencies:
        rows.append(("Search", f"{tally.frequencies:,} frequencies, which the p-values allow for"))
    threshold = f"p < {tally.pfa:.3g} for a window"
    if rate:
        threshold += f", or {_count(tally.events_per_window * 3600 * rate / tally.hop)} false alarms per hour"
    return [
        *rows,
        ("Threshold", threshold),
        ("Hit windows", f"{tally.hits:,} found, {_count(tally.tested * tally.pfa)} expected by chance"),
        ("Events", _events_in_words(tally)),
    ]


def _count(mean: float) -> str:
    return f"{mean:,.0f}" if mean >= 100 else f"{mean:.3g}"


def _events_in_words(tally: Tally) -> str:
    return f"{tally.events:,} found, {_count(tally.expected_events)} expected by chance"


def timeline_figure(tally: Tally, title: str) -> Figure:
    """The p-values against time, with the threshold, the hits and the stretches that were left out."""
    line, rate = tally.timeline, tally.sample_rate or 1
    heights, limit = line.peaks / math.log(10), -math.log10(tally.pfa)
    firsts = np.minimum(np.arange(len(heights) + 1) * line.width, line.windows)
    edges = ((firsts - 0.5) * tally.hop + tally.window / 2) / rate
    times, hits = (edges[1:] + edges[:-1]) / 2, heights > limit
    top = 1.15 * max(limit, float(np.nanmax(heights)))

    drawing, (axes,) = figure(size=(10, 3.8))
    label = "each window" if line.width == 1 else f"strongest of every {line.width:,} windows"
    axes.plot(times, heights, linewidth=0.7, label=label)
    axes.axhline(limit, color="black", linestyle="--", linewidth=0.9, label=f"threshold, p = {tally.pfa:.3g}")
    if hits.any():
        axes.plot(times[hits], heights[hits], "o", color=COLOURS[1], markersize=3, label="hits")
    if (missing := np.isnan(heights)).any():
        axes.stairs(top * missing, edges, fill=True, color="0.85", linewidth=0, label="left out")
    name = r"$-\log_{10}\,p$"
    if top > 3 * _LINEAR_UP_TO:
        # One loud event would otherwise press the threshold flat against the axis.
        axes.set_yscale("symlog", linthresh=_LINEAR_UP_TO, linscale=1.5)
        axes.set_yticks([0, 5, *(10**power for power in range(1, int(math.log10(top)) + 1))])
        axes.yaxis.set_major_formatter(ScalarFormatter())
        name += f" (logarithmic above {_LINEAR_UP_TO})"
    axes.set(xlim=(0, tally.samples / rate), ylim=(0, top), ylabel=name)
    axes.set_xlabel("time (s)" if tally.sample_rate else "time (samples)")
    axes.set_title(f"{plain(title)}\nevents: {_events_in_words(tally)}", fontsize=10)
    drawing.legend(loc="outside lower center", ncols=4, frameon=False)
    return drawing
