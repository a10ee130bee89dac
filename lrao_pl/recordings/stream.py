"""Read live text, one sample a line."""

from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from lrao_pl.recordings.series import Samples


def read_stream(binary_file: BinaryIO) -> Iterator[Samples]:
    """Yield float64 samples as they arrive, with NaN in gaps."""
    for line in binary_file:
        yield np.array([float(line.strip() or "nan")])
