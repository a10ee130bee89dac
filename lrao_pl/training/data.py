"""The Lightning data module: noise in, normalised and split windows out."""

import hashlib
import math
from collections import UserList
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from lightning.pytorch import LightningDataModule
from numpy.typing import ArrayLike, NDArray
from torch import Tensor

from lrao_pl.recordings.windows import centre_and_scale, cut_windows
from lrao_pl.theory.signals import check_window
from lrao_pl.training.folds import Fold, Split


def fingerprint(windows: NDArray[np.float64]) -> str:
    """A hash by which a detector knows the raw windows that it was fitted to."""
    return hashlib.sha256(np.ascontiguousarray(windows).ravel().data).hexdigest()


class Batches(UserList[Tensor]):
    """Ready batches. Lightning would take a plain list for several loaders."""


class NoiseDataModule(LightningDataModule):
    """Cuts noise into windows, splits them and normalises them, all in float64.

    The centre and scale come from the training and validation windows, so the test windows have no say.

    Args:
        noise: Raw samples: a series with NaN in its gaps, or windows (count, window).
        window: N, in samples.
        split: Which windows serve what, by rule or by index.
        sample_rate: In hertz, if known.
        normalisation: A trained detector's centre and scale, to use instead of measuring them.
        origin: Plain data on where the noise came from, which is saved with the detector.

    Attributes:
        windows: All normalised windows (count, N), in order of time.
        dropped: How many were left out for touching a gap.
    """

    def __init__(
        self,
        noise: ArrayLike,
        window: int,
        split: Split | Fold,
        sample_rate: float | None = None,
        normalisation: tuple[float, float] | None = None,
        origin: dict[str, Any] | None = None,
    ) -> None:
        super().__init__()
        check_window(window)
        raw, self.dropped = cut_windows(noise, window)
        try:
            self.fold = split.of(len(raw)) if isinstance(split, Split) else split
        except ValueError as error:
            raise ValueError(
                f"{error}{f' ({self.dropped} more touch NaN gaps)' * bool(self.dropped)}"
            ) from None
        if not len(raw):
            raise ValueError(f"the noise holds no whole window of {window} samples without a gap")
        self._fitted = np.union1d(self.fold.training, self.fold.validation)
        self.centre, self.scale = normalisation or centre_and_scale(raw[self._fitted])
        self.windows = torch.from_numpy(raw - self.centre).div_(self.scale).contiguous()
        self.window, self.sample_rate = int(window), sample_rate
        self.origin = (origin or {}) | {"sha256": fingerprint(raw)}
        self.training, self.validation, self.test = (self.windows[part] for part in self.fold)

    def fitted(self) -> Tensor:
        """The training and validation windows together (count, N), in order of time."""
        return self.windows if len(self._fitted) == len(self.windows) else self.windows[self._fitted]

    def train_dataloader(self) -> Any:
        """Batches (count, N). A DataLoader's set-up alone would be a tenth of an epoch."""
        assert self.trainer is not None
        module: Any = self.trainer.lightning_module
        size, most = module.recipe.batches(self.window)
        if size >= len(self.training) and most is None:
            return Batches([self.training])
        return _Shuffled(self, size, most, module.seed)

    # The LFI is no mean over windows, and a ROC curve needs every window, so these sets go whole.
    def val_dataloader(self) -> Batches:
        return Batches([self.validation])

    def test_dataloader(self) -> Batches:
        return Batches([self.test])

    def predict_dataloader(self) -> Batches:
        return Batches([self.test])


class _Shuffled:
    """Equal batches in an order that depends on the seed and the epoch alone, so a resumed fit repeats it."""

    def __init__(self, data: NoiseDataModule, size: int, most: int | None, seed: int) -> None:
        self._data, self._seed = data, seed
        parts = math.ceil(len(data.training) / size)
        self._size, self._count = len(data.training) // parts, min(parts, most or parts)

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Tensor]:
        assert self._data.trainer is not None
        rng = np.random.default_rng([self._seed, self._data.trainer.current_epoch])
        for rows in rng.choice(len(self._data.training), (self._count, self._size), replace=False):
            yield self._data.training[rows]
