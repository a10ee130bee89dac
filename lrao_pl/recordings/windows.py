"""From raw samples to checked windows, and the robust centre and scale that normalise them."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lrao_pl.theory.robust import MAD_TO_SIGMA


def real_array(values: ArrayLike) -> NDArray:
    """Samples as a real array, not copied unless they are masked, which turns into NaN."""
    masked = isinstance(values, np.ma.MaskedArray)
    array = np.ma.filled(np.ma.asarray(values, float), np.nan) if masked else np.asarray(values)
    if array.dtype.kind not in "biuf":
        raise ValueError(f"samples must be real numbers, not {array.dtype}")
    return array


def check_windows(windows: ArrayLike, length: int) -> NDArray:
    """Finite windows as (count, length), not copied. A single window may come as (length,)."""
    array = real_array(windows)
    if array.ndim not in (1, 2) or array.shape[-1] != length:
        raise ValueError(f"wrong window length: expected shape (count, {length}), got {array.shape}")
    # The extremes show any NaN or infinity without a mask as large as the data.
    if array.size and not (np.isfinite(array.min()) and np.isfinite(array.max())):
        raise ValueError(f"the windows hold {'NaN' if np.isnan(array.min()) else 'infinite'} samples")
    return array.reshape(-1, length)


def block_rows(length: int) -> int:
    """How many windows are processed at once: few enough to stay in the cache."""
    return max(1, 2**17 // length)


def in_blocks(function: Callable[[NDArray], NDArray], windows: ArrayLike, length: int) -> NDArray[np.float64]:
    """Check windows (count, length), and map float64 blocks of them to one row a window."""
    checked, rows = check_windows(windows, length), block_rows(length)
    # One window of zeros gives the result's shape even when there is no window.
    first = function(np.asarray(checked[:rows], np.float64) if len(checked) else np.zeros((1, length)))
    result = np.empty((len(checked), *first.shape[1:]))
    result[:rows] = first[: len(checked)]
    for start in range(rows, len(checked), rows):
        result[start : start + rows] = function(np.asarray(checked[start : start + rows], np.float64))
    return result


def cut_windows(noise: ArrayLike, length: int) -> tuple[NDArray[np.float64], int]:
    """Float64 windows (count, length) of noise, and how many were left out for touching a gap.

    A 1-D series is cut without overlap, and NaN in it marks a gap. Ready windows must be finite.
    """
    array, dropped = real_array(noise), 0
    if array.ndim == 1:
        if np.isinf(array).any():
            raise ValueError("the series holds infinite samples")
        array = array[: len(array) // length * length].reshape(-1, length)
        gaps = np.isnan(array).any(axis=1)
        if dropped := int(gaps.sum()):
            array = array[~gaps]
    return np.asarray(check_windows(array, length), dtype=np.float64), dropped


def centre_and_scale(samples: NDArray[np.float64]) -> tuple[float, float]:
    """The median, and 1.483 times the median absolute deviation from it, in the samples' units."""
    centre = float(np.median(samples))
    scale = MAD_TO_SIGMA * float(np.median(np.abs(samples - centre)))
    if scale == 0:
        if samples.min() == samples.max():
            raise ValueError("the noise is constant, so there is nothing to learn from it")
        raise ValueError("the noise has zero MAD: more than half of its samples are equal")
    return centre, scale


def require_same_rate(trained: float | None, other: float | None, name: str) -> None:
    """Refuse a known sample rate (Hz) that differs from a detector's by more than clocks and rounding do."""
    if trained and other and abs(other / trained - 1) > 1e-3:
        raise ValueError(f"{name} has a sample rate of {other:g} Hz, but the detector's is {trained:g} Hz")
