"""How many events noise alone gives, once neighbouring windows that pass the threshold have merged."""

import numpy as np
import torch
from scipy import signal, special

from lrao_pl.scanning.search import SearchLaw
from lrao_pl.scoring.model import Model
from lrao_pl.theory.asymptotics import Array, threshold

_DIRECTIONS = 8  # More would cost time and hardly change how long a false alarm lasts.


def signal_basis(model: Model) -> Array:
    """Orthonormal directions (N, at most 8) of the signal at the network's input, the strongest first."""
    even = torch.linalg.qr(model.shapes).Q
    return torch.linalg.svd(model.prepare(even.T).T, full_matrices=False).U[:, :_DIRECTIONS].numpy()


class Chance:
    """An event begins at a hit that has no other among the windows that overlap or touch it from before.

    The share of such hits is simulated on white Gaussian noise. Each draw is made a hit by setting the
    size r of its last window's projection on the signal, so the rarest threshold costs no more draws than
    a common one. The earlier windows' projections are then linear in r.
    """

    def __init__(self, model: Model, hop: int, one_sided: bool, law: SearchLaw | None) -> None:
        basis, rng = signal_basis(model), np.random.default_rng(0)
        window, self._dof = basis.shape
        self._one_sided, self._law, self._earlier = one_sided, law, window // hop
        draws = min(2000, max(32, 2**21 // basis.size))

        def projections(series: Array) -> Array:
            """(draws, 2N) -> (draws, directions, earlier windows)."""
            every = signal.fftconvolve(series[:, None], basis.T[None, :, ::-1], "valid", axes=2)
            return every[:, :, window % hop : window : hop].copy()

        noise, pattern = rng.normal(size=(draws, 2 * window)), np.zeros((draws, 2 * window))
        along = noise[:, window:] @ basis
        noise[:, window:] -= along @ basis.T
        direction = np.ones_like(along) if one_sided else along / np.linalg.norm(along, axis=1)[:, None]
        pattern[:, window:] = direction @ basis.T
        self._rest, self._slope = (
            np.concatenate([projections(part) for part in np.array_split(series, 32)])
            for series in (noise, pattern)
        )
        self._quantiles = (np.arange(draws)[:, None, None] + 0.5) / draws

    def events_per_window(self, pfa: float) -> float:
        """The mean number of events for each window scanned, at a false-alarm probability a window."""
        single = self._law.single_pfa(pfa) if self._law else pfa
        if self._one_sided:
            earlier = self._rest - special.ndtri(single * self._quantiles) * self._slope
            passed = earlier[:, 0] > -special.ndtri(single)
        else:
            earlier = self._rest + np.sqrt(threshold(single * self._quantiles, self._dof)) * self._slope
            passed = np.square(earlier).sum(1) > threshold(single, self._dof)
        first = max(float(np.mean(~passed.any(1))), 1 / len(passed))
        # In a search, an unrelated hit at another frequency may have opened the event already.
        return float(pfa * first * ((1 - pfa) / (1 - single)) ** (first * self._earlier))

    def pfa_for(self, events_per_window: float) -> float | None:
        """The smallest false-alarm probability that gives so many events, or None if none does."""
        pfa = events_per_window
        for _ in range(30):
            if pfa > 0.5:
                return None
            short = events_per_window / self.events_per_window(pfa)
            if short < 1.002:
                return pfa
            pfa *= short
        return None
