"""Describe a recording, and judge whether its noise suits the method."""

from dataclasses import asdict, dataclass, replace

import numpy as np

from lrao_pl.inspection import noise
from lrao_pl.inspection.spectrum import Spectrum, spectrum
from lrao_pl.inspection.survey import Survey, survey
from lrao_pl.inspection.verdicts import (
    FEWEST_SAMPLES,
    PARTS,
    Verdict,
    stationarity,
    symmetry,
    weak_dependence,
)
from lrao_pl.recordings.source import Source

_BLOCK = 1 << 20
_ASSUMPTIONS = ("stationarity", "symmetry", "weak_dependence")
# Prediction errors this far below the series itself are the rounding of the arithmetic.
_ROUNDING = 1e-11
# With a step of more deviations than this, the verdicts would be about the dither.
_COARSEST_STEP = 4


@dataclass(frozen=True)
class Inspection:
    """The findings; whatever the recording cannot show is None.

    `centre` and `scale` are the median and robust deviation in the file's units, and `step` is the
    quantisation step. Frequencies are in hertz, or in cycles per sample without a rate. `white` is the
    whitened noise in its own robust deviations, NaN in gaps. `autocorrelations` is
    (1 + PARTS, LAGS + 1): the whole, then each part.
    """

    channel: str | None
    samples: int
    sample_rate: float | None
    survey: Survey
    analysed: int
    verdicts: dict[str, Verdict]
    centre: float | None = None
    scale: float | None = None
    step: float | None = None
    spectrum: Spectrum | None = None
    white: np.ndarray | None = None
    tails: noise.Tails | None = None
    autocorrelations: np.ndarray | None = None

    @property
    def seconds(self) -> float | None:
        """The duration, gaps included."""
        return self.samples / self.sample_rate if self.sample_rate else None

    def summary(self) -> dict[str, object]:
        """The findings without their arrays, as values of strict JSON."""
        minimum, maximum = self.survey.extremes or (None, None)
        return {
            "channel": self.channel,
            "samples": self.samples,
            "sample_rate": self.sample_rate,
            "seconds": self.seconds,
            "gaps": asdict(self.survey.gaps),
            "minimum": minimum,
            "maximum": maximum,
            "clipped": self.survey.clipped,
            "analysed": {"samples": self.analysed, "stretches": self.survey.stretches},
            "centre": self.centre,
            "scale": self.scale,
            "step": self.step,
            "tails": asdict(self.tails) if self.tails else None,
            "lines": [asdict(line) for line in self.spectrum.lines] if self.spectrum else None,
            "verdicts": {name: asdict(verdict) for name, verdict in self.verdicts.items()},
        }


def inspect(source: Source) -> Inspection:
    """Count over the whole recording, and analyse as much of it as fits in bounded memory."""
    surveyed = survey(source.blocks(_BLOCK), source.length)
    known = noise.present(surveyed.excerpt)
    too_short = f"Too short to judge: it takes {FEWEST_SAMPLES} samples outside gaps, not {len(known)}."
    found = Inspection(
        source.channel, source.length, source.sample_rate, surveyed, len(known), _unclear(too_short)
    )
    if not len(known):
        return found
    centre, scale = noise.centre_and_scale(known)
    step = noise.quantisation_step(known)
    found = replace(found, centre=centre, scale=scale, step=step or None)
    if len(known) < FEWEST_SAMPLES:
        return found
    if not scale:
        return replace(found, verdicts=_unclear("The samples are all equal: there is no noise to judge."))
    if step > _COARSEST_STEP * scale:
        return replace(found, verdicts=_unclear("The noise is too far below the resolution to judge."))
    density = spectrum(noise.standardise(surveyed.excerpt), scale, source.sample_rate or 1.0)
    return _judge(replace(found, spectrum=density), noise.standardise(noise.dither(surveyed.excerpt, step)))


def _judge(found: Inspection, standard: np.ndarray) -> Inspection:
    errors = noise.whiten(standard)
    if noise.centre_and_scale(errors)[1] < _ROUNDING:
        reason = "Most samples follow exactly from those before: there is no noise to judge."
        return replace(found, verdicts=_unclear(reason))
    white = noise.standardise(errors)
    verdicts = stationarity(standard, white), symmetry(standard, white), weak_dependence(standard)
    pieces = [standard, *noise.split(standard, PARTS)]
    return replace(
        found,
        verdicts=dict(zip(_ASSUMPTIONS, verdicts, strict=True)),
        white=white,
        tails=noise.tails(white),
        autocorrelations=np.array([noise.autocorrelation(piece) for piece in pieces]),
    )


def _unclear(reason: str) -> dict[str, Verdict]:
    return dict.fromkeys(_ASSUMPTIONS, Verdict("unclear", reason))
