"""An inspection in words, in figures and as a page."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from lrao_pl.inspection.findings import Inspection
from lrao_pl.inspection.noise import GAUSSIAN_TAIL, TAIL_LEVEL, present
from lrao_pl.inspection.spectrum import Spectrum
from lrao_pl.outputs import write_json
from lrao_pl.reports.page import Block, Heading, Picture, Table, write_page
from lrao_pl.reports.style import COLOURS, figure, plain, save_figure

PAGE = "inspection.html"
_SUMMARY = "inspection.json"
_FIGURES = ("recording.png", "spectrum.png", "histogram.png", "autocorrelation.png")
FILES = (PAGE, _SUMMARY, *_FIGURES)

_WIDE = (8.6, 3.2)
_LINES_NAMED = 5
_QUESTIONS = {"stationarity": "stationary", "symmetry": "symmetric", "weak_dependence": "weakly dependent"}


def facts(found: Inspection) -> list[tuple[str, str]]:
    """The measurements, as (topic, words)."""
    survey, gaps = found.survey, found.survey.gaps
    rows = [("channel", found.channel)] if found.channel else []
    rows += [
        ("length", f"{found.samples:,} samples" + (f", {found.seconds:.6g} s" if found.seconds else "")),
        ("rate", f"{found.sample_rate:.6g} Hz" if found.sample_rate else "unknown; --sample-rate gives it"),
    ]
    missing = f"{gaps.count:,}, with {gaps.missing:,} samples missing; the longest has {gaps.longest:,}"
    rows.append(("gaps", missing if gaps.count else "none"))
    if survey.extremes:
        piled = f"{survey.clipped:,} samples pile up at an end of the range"
        rows.append(("range", "{:.6g} to {:.6g}".format(*survey.extremes)))
        rows.append(("clipping", piled if survey.clipped else "none seen"))
    if survey.stretches > 1:
        excerpt = (
            f"what follows rests on {found.analysed:,} samples in {survey.stretches} evenly spread stretches"
        )
        rows.append(("analysed", excerpt))
    if found.scale is not None:
        rows.append(("level", f"median {found.centre:.6g}, robust deviation {found.scale:.4g}"))
    if found.step and found.scale and found.step > found.scale / 4:
        rows.append(("resolution", f"coarse: the values move in steps of {found.step:.4g}"))
    return [*rows, ("tails", _tails_in_words(found)), ("lines", _lines_in_words(found))]


def judgements(found: Inspection) -> list[tuple[str, str]]:
    """The verdicts, as (question, answer and reason)."""
    return [
        (f"{_QUESTIONS[name]}?", f"{verdict.holds.capitalize()}. {verdict.reason}")
        for name, verdict in found.verdicts.items()
    ]


def write_report(found: Inspection, name: str, folder: Path) -> None:
    """Write those of `FILES` that the recording called `name` can fill, the page last."""
    pictures = dict(zip(_FIGURES, _pictures(found), strict=True))
    for file, picture in pictures.items():
        if picture:
            save_figure(picture.figure, folder / file)
        else:
            # An earlier recording's figure would pass for this one's.
            (folder / file).unlink(missing_ok=True)
    write_json(folder / _SUMMARY, found.summary())
    blocks: list[Block] = [
        Table(["Is the noise", "Verdict"], judgements(found)),
        Heading("The recording"),
        Table(["Topic", "Finding"], facts(found)),
    ]
    write_page(folder / PAGE, f"Inspection of {name}", [*blocks, *filter(None, pictures.values())])


def _tails_in_words(found: Inspection) -> str:
    if found.tails is None:
        return "too little noise to judge"
    return (
        f"{'heavy' if found.tails.heavy else 'not clearly heavy'}: "
        f"{100 * found.tails.share:.2g}% of the whitened noise lies beyond {TAIL_LEVEL:g} deviations "
        f"(Gaussian: {100 * GAUSSIAN_TAIL:.2g}%), the largest sample at {found.tails.largest:.3g}"
    )


def _lines_in_words(found: Inspection) -> str:
    if found.spectrum is None:
        return "too little unbroken noise for a spectrum"
    lines, unit = found.spectrum.lines, _frequency_unit(found)
    named = [f"{line.frequency:.6g} {unit} (+{line.height_db:.0f} dB)" for line in lines[:_LINES_NAMED]]
    more = f" and {len(lines) - len(named)} more" if len(lines) > len(named) else ""
    return ", ".join(named) + more or "none stand out"


def _frequency_unit(found: Inspection) -> str:
    return "Hz" if found.sample_rate else "cycles/sample"


def _pictures(found: Inspection) -> list[Picture | None]:
    trace = "The whole recording, with the least and greatest value of each slice of time."
    spectrum = "The median spectrum, which occasional spikes do not lift. Triangles mark its lines."
    histogram = "Whitened noise over a Gaussian. What lies above the curve's flanks is heavy tails."
    correlation = "Robust autocorrelation. The quarters should agree, and all should fall to zero."
    return [
        None if found.survey.extremes is None else Picture(_trace(found), trace),
        None
        if found.spectrum is None
        else Picture(_spectrum(found.spectrum, _frequency_unit(found)), spectrum),
        None if found.white is None else Picture(_histogram(present(found.white)), histogram),
        None
        if found.autocorrelations is None
        else Picture(_correlation(found.autocorrelations), correlation),
    ]


def _trace(found: Inspection) -> Figure:
    drawing, (axes,) = figure(size=_WIDE)
    starts, low, high = found.survey.outline
    rate = found.sample_rate or 1.0
    marker = "." if len(starts) < 200 else ""
    axes.plot(np.repeat(starts / rate, 2), np.column_stack([low, high]).ravel(), linewidth=0.7, marker=marker)
    axes.set_xlim(0, found.samples / rate)
    axes.set(
        xlabel="time (s)" if found.sample_rate else "sample", ylabel=plain((found.channel or "value")[:40])
    )
    return drawing


def _spectrum(spectrum: Spectrum, unit: str) -> Figure:
    drawing, panels = figure(1, 2, size=_WIDE)
    lines = [line.frequency for line in spectrum.lines]
    peaks = np.interp(lines, spectrum.frequencies, spectrum.density_db)
    for axes, scale in zip(panels, ("linear", "log"), strict=True):
        axes.plot(spectrum.frequencies, spectrum.density_db, linewidth=0.8)
        axes.plot(lines, peaks, "v", markersize=4)
        axes.set(xscale=scale, xlabel=f"frequency ({unit})")
    panels[0].set_ylabel("spectral density (dB)")
    return drawing


def _histogram(white: np.ndarray) -> Figure:
    drawing, (body, flanks) = figure(1, 2, size=_WIDE)
    for axes, reach in ((body, 5.0), (flanks, float(np.clip(1.05 * np.abs(white).max(), 6, 40)))):
        counts, edges = np.histogram(white, bins=81, range=(-reach, reach))
        density = counts / (len(white) * (edges[1] - edges[0]))
        axes.stairs(density, edges, fill=True, color=COLOURS[5], label="whitened noise")
        grid = np.linspace(-6, 6, 241)
        axes.plot(grid, stats.norm.pdf(grid), color=COLOURS[1], label="Gaussian")
        axes.set(xlim=(-reach, reach), xlabel="robust deviations")
    body.set_ylabel("density")
    flanks.set(yscale="log", ylim=(0.3 / (len(white) * (edges[1] - edges[0])), 2 * max(density.max(), 0.4)))
    drawing.legend(*body.get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    return drawing


def _correlation(sequences: np.ndarray) -> Figure:
    drawing, (axes,) = figure(size=_WIDE)
    axes.plot(sequences[0], color="black", linewidth=1.8, label="whole", zorder=3)
    for number, part in enumerate(sequences[1:], start=1):
        axes.plot(part, linewidth=1, label=f"quarter {number}")
    axes.set(xlabel="lag (samples)", ylabel="autocorrelation", xlim=(0, sequences.shape[1] - 1))
    drawing.legend(loc="outside upper center", ncols=len(sequences), frameon=False)
    return drawing
