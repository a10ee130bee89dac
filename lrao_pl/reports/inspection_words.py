"""The findings for a channel, in words."""

from lrao_pl.inspection.findings import Inspection
from lrao_pl.inspection.noise import GAUSSIAN_TAIL, TAIL_LEVEL
from lrao_pl.inspection.overview import Overview
from lrao_pl.recordings.spans import Spans

_LINES_NAMED = 5
_QUESTIONS = {"stationarity": "stationary", "symmetry": "symmetric", "weak_dependence": "weakly dependent"}


def channel_facts(found: Overview) -> list[list[tuple[str, str]]]:
    """For each channel, its name, the span that was inspected and its `facts`."""
    span = [] if found.spans == Spans() else [("span", _span_in_words(found))]
    named = found.sharing is not None or found.channels[0].channel
    return [
        [("channel", label), *span, *facts(channel)] if named else [*span, *facts(channel)]
        for label, channel in zip(found.labels, found.channels, strict=True)
    ]


def facts(found: Inspection) -> list[tuple[str, str]]:
    """The measurements, as (topic, words)."""
    survey, gaps = found.survey, found.survey.gaps
    rows = [
        ("length", f"{found.samples:,} samples" + (f", {found.seconds:.6g} s" if found.seconds else "")),
        ("rate", f"{found.sample_rate:.6g} Hz" if found.sample_rate else "unknown; --sample-rate gives it"),
    ]
    if found.is_complex:
        rows.append(("I/Q", _balance_in_words(found)))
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


def frequency_unit(sample_rate: float | None) -> str:
    """The unit of the findings' frequencies."""
    return "Hz" if sample_rate else "cycles/sample"


def _span_in_words(found: Overview) -> str:
    unit = "s" if found.sample_rate else "samples"
    words = f"{found.limits[0]:.9g} to {found.limits[1]:.9g} {unit}"
    if found.excluded:
        parts = ", ".join(f"{start:.9g} to {end:.9g}" for start, end in found.excluded)
        words += f"; excluded, and counted among the gaps: {parts}"
    return words


def _balance_in_words(found: Inspection) -> str:
    if found.balance is None:
        return "complex samples; too little noise in I or Q to compare them"
    ratio, correlation = found.balance.q_over_i_db, found.balance.correlation
    return f"complex samples; Q is at {ratio:+z.1f} dB to I, and their correlation is {correlation:z.2f}"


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
    lines, unit = found.spectrum.lines, frequency_unit(found.sample_rate)
    named = [f"{line.frequency:.6g} {unit} (+{line.height_db:.0f} dB)" for line in lines[:_LINES_NAMED]]
    more = f" and {len(lines) - len(named)} more" if len(lines) > len(named) else ""
    return ", ".join(named) + more or "none stand out"
