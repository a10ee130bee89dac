"""The choices that shape a scan, and their checks."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
from scipy import signal

from lrao_pl.recordings.windows import require_same_rate
from lrao_pl.scanning.adapt import require_adaptable
from lrao_pl.scanning.chance import signal_basis
from lrao_pl.scanning.search import frequency_grid, harmonic_count
from lrao_pl.scoring.model import Model
from lrao_pl.theory.signals import Harmonics
from lrao_pl.theory.statistics import require_one_parameter

DEFAULT_PFA = 1e-4
_SMALLEST = 1e-100


@dataclass(frozen=True)
class Settings:
    """`Monitor` describes each of these."""

    pfa: float | None = None
    alarms_per_hour: float | None = None
    hop: int | None = None
    one_sided: bool = False
    search: tuple[float, float] | None = None
    adapt: bool = False

    def check(self, model: Model, sample_rate: float | None) -> None:
        """Refuse what cannot suit the model. Without a rate, the checks that need one are left for later."""
        if self.pfa is not None and self.alarms_per_hour is not None:
            raise ValueError("give a false-alarm probability or false alarms per hour, not both")
        _require_between("the false-alarm probability", self.pfa, 1)
        _require_between("the number of false alarms per hour", self.alarms_per_hour, math.inf)
        if self.hop is not None and not (isinstance(self.hop, Integral) and 1 <= self.hop <= model.window):
            raise ValueError(f"the hop must be 1 to {model.window} whole samples (a window), not {self.hop}")
        if self.one_sided:
            require_one_parameter(model.dof)
        if self.adapt:
            require_adaptable(model)
        if self.search is not None:
            harmonic_count(model)
            if np.shape(self.search) != (2,) or not all(isinstance(limit, Real) for limit in self.search):
                raise ValueError(f"a search needs two frequencies (low, high), not {self.search!r}")
            if sample_rate:
                frequency_grid(model, *self.search, sample_rate)

    def hop_for(self, model: Model) -> int:
        """The hop in samples: by default a quarter of a window, or less if a template needs closer aim."""
        longest = model.window // 4
        if self.hop is not None or isinstance(model.signal, Harmonics):
            return int(self.hop or longest)
        basis = signal_basis(model)
        # The share of a signal's energy that a window still sees when it is off by 0, 1, 2... samples.
        pairs = (signal.correlate(one, other) for one in basis.T for other in basis.T)
        seen = sum(np.square(pair[model.window - 1 :]) for pair in pairs) / basis.shape[1]
        return min(longest, 2 * int(np.argmax(np.append(seen, 0) < 0.7)) - 1)


def rate_for(model: Model, given: float | None) -> float | None:
    """The rate in hertz of samples to be scanned: their own, which must be the detector's, or else that."""
    _require_between("the sample rate", given, math.inf)
    trained = model.sample_rate or model.signal.sample_rate
    require_same_rate(trained, given, "the recording")
    return given or trained


def _require_between(name: str, value: float | None, limit: float) -> None:
    if value is not None and not (isinstance(value, Real) and _SMALLEST <= value < limit):
        upper = "finite" if limit == math.inf else f"below {limit:g}"
        raise ValueError(f"{name} must be positive (at least {_SMALLEST:g}) and {upper}, not {value!r}")
