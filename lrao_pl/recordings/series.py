"""One channel of a recording."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Series:
    """Evenly spaced samples of one channel.

    Attributes:
        values: (samples,) float64 in the file's units, with NaN in gaps.
        sample_rate: hertz, or None if neither the file nor the caller gave one.
        channel: the channel's name, if the file gives it one.
    """

    values: Samples
    sample_rate: float | None
    channel: str | None = None
