"""The textbook's detectors, on SciPy: a Welch-whitened matched filter, and a whitened periodogram.

Series are (n, channels), real or complex, and the signal is in the first channel.
"""

import numpy as np
from scipy import fft, ndimage, signal

SEGMENT = 512


class Whitening:
    """Takes from the first channel what the others predict of it, flattens the rest, and clips at `limit`."""

    def __init__(self, noise: np.ndarray, limit: float = np.inf) -> None:
        self._mean, self._limit = noise.mean(0), limit
        series = (noise - self._mean).T
        options = {"nperseg": SEGMENT, "detrend": False, "return_onesided": False}
        cross = signal.csd(series[None], series[:, None], **options)[1].transpose(2, 0, 1)
        row = np.linalg.inv(cross)[:, 0]
        taps = fft.fftshift(fft.ifft(row / np.sqrt(row[:, :1].real), axis=0), 0)
        taps *= signal.windows.hann(SEGMENT, sym=False)[:, None]
        self._taps = taps if np.iscomplexobj(noise) else taps.real
        self._taps /= np.median(np.abs(self.filtered(noise - self._mean))) / 0.75

    def filtered(self, series: np.ndarray) -> np.ndarray:
        """The whole convolution, (n + SEGMENT − 1,). A signal may come with its first channel alone."""
        return signal.oaconvolve(series, self._taps[:, : series.shape[1]], axes=0).sum(1)

    def __call__(self, series: np.ndarray) -> np.ndarray:
        """The whitened samples (n,), with zeros where the filter lacks a past or a future."""
        white = np.pad(self.filtered(series - self._mean)[SEGMENT : len(series)], SEGMENT // 2)
        return white if self._limit == np.inf else white / np.maximum(np.abs(white) / self._limit, 1)


class MatchedFilter:
    """The energy along the whitened `shapes` (length, l) at every lag, over its running mean."""

    def __init__(self, noise: np.ndarray, shapes: np.ndarray, limit: float = np.inf) -> None:
        self._whiten, self._length = Whitening(noise, limit), len(shapes)
        self._kernels = np.linalg.qr(np.stack([self._whiten.filtered(h[:, None]) for h in shapes.T], 1)).Q

    def __call__(self, series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The middle of each peak's window, and its height."""
        white = self._whiten(series)
        energy = sum(np.abs(signal.oaconvolve(white, k[::-1].conj(), "same")) ** 2 for k in self._kernels.T)
        ratio = energy / ndimage.uniform_filter1d(np.minimum(energy, 10 * np.median(energy)), 8 * SEGMENT)
        peaks = signal.find_peaks(ratio, distance=self._length)[0]
        return peaks, ratio[peaks]


class Periodogram:
    """The peaks of one long transform within a `band`, each over the median around it."""

    def __init__(self, noise: np.ndarray, band: tuple[float, float], limit: float = np.inf) -> None:
        self._whiten, self._band = Whitening(noise, limit), band

    def __call__(self, series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The frequency of each peak in cycles per sample, and its height."""
        size = fft.next_fast_len(2 * len(series))
        bins = np.arange(*(round(edge * size) for edge in self._band))
        power = np.abs(fft.fft(self._whiten(series), size)[bins]) ** 2
        ratio = power / ndimage.median_filter(power, 801)
        peaks = signal.find_peaks(ratio, distance=4)[0]
        return bins[peaks] / size, ratio[peaks]
