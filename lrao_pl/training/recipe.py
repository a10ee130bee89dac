"""The two recipes, and the options that change them."""

import math
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

_DEFAULTS: dict[str, dict[str, Any]] = {
    "robust": {
        "max_epochs": 80,
        "patience": 0,
        "learning_rate": 0.03,
        "weight_decay": 0.0,
        "target": "signal",
        "channels": 8,
    },
    "paper": {
        "max_epochs": 500,
        "patience": 3,
        "learning_rate": 1e-4,
        "weight_decay": 1e-5,
        "target": "signal",
        "channels": 20,
        "network": "cnn",
        "kernel": 3,
        "guard": 10,
        "jacobian": "exact",
        "step": 1e-2,
        "spectrum": "periodogram",
        "ar_order": 16,
    },
}
_CHOICES = {
    "target": ("signal", "any"),
    "jacobian": ("exact", "difference"),
    "spectrum": ("periodogram", "yule-walker"),
}
_LEAST = {
    "max_epochs": 0,
    "patience": 0,
    "guard": 0,
    "channels": 1,
    "kernel": 1,
    "ar_order": 1,
    "batch_size": 1,
}


@dataclass(frozen=True)
class Recipe:
    """How to train. An option left unset takes the recipe's own value.

    Args:
        recipe: "robust" or "paper".
        max_epochs: The most epochs to run.
        patience: Stop after this many epochs without a better validation LFI; 0 never stops early.
        learning_rate: Of AdamW.
        weight_decay: Of AdamW.
        batch_size: Windows a step. By default the paper's recipe takes all that fit in 2^18 samples, and
            the robust one 3,328 samples' worth.
        target: "signal" trains for the given H, and "any" for every H at once.
        channels: The width of the network's hidden layers.
        network: Paper recipe: the name of a registered network.
        kernel: Paper recipe: the length of the convolutions, odd.
        guard: Paper recipe: the samples at each edge of H that the training loss sets to zero.
        jacobian: Paper recipe: "exact", or "difference" for the central difference.
        step: Paper recipe: the central difference's step, in robust scales.
        spectrum: Paper recipe: "periodogram" or "yule-walker".
        ar_order: Paper recipe: the order of the Yule-Walker spectrum.
    """

    recipe: str = "robust"
    max_epochs: int | None = None
    patience: int | None = None
    learning_rate: float | None = None
    weight_decay: float | None = None
    batch_size: int | None = None
    target: str | None = None
    channels: int | None = None
    network: str | None = None
    kernel: int | None = None
    guard: int | None = None
    jacobian: str | None = None
    step: float | None = None
    spectrum: str | None = None
    ar_order: int | None = None

    def __post_init__(self) -> None:
        if self.recipe not in _DEFAULTS:
            raise ValueError(f"unknown recipe {self.recipe!r}; choose from {', '.join(_DEFAULTS)}")
        for name, value in self.given().items():
            if name != "batch_size" and name not in _DEFAULTS[self.recipe]:
                raise ValueError(f"the {self.recipe} recipe has no option {name}")
            # NumPy scalars would make the saved detector unloadable.
            object.__setattr__(self, name, _plain(name, value))

    @classmethod
    def of(cls, recipe: str, options: dict[str, Any]) -> "Recipe":
        """The recipe with these options, or an error that names an unknown one."""
        known = [field.name for field in fields(cls)][1:]
        if unknown := options.keys() - known:
            raise ValueError(f"unknown option {min(unknown)}; choose from {', '.join(known)}")
        return cls(recipe, **options)

    @property
    def robust(self) -> bool:
        """Whether this is the robust recipe."""
        return self.recipe == "robust"

    def given(self) -> dict[str, Any]:
        """The options that were set."""
        return {name: value for name, value in vars(self).items() if name != "recipe" and value is not None}

    def options(self) -> dict[str, Any]:
        """Every option of the recipe, with its value."""
        return _DEFAULTS[self.recipe] | self.given()

    def batches(self, window: int) -> tuple[int, int | None]:
        """The most windows in a batch, and the most batches in an epoch if there is a limit."""
        if self.robust:
            # The network is small enough that more steps than these stop paying, however long the noise.
            return self.batch_size or max(2, 3328 // window), 8
        return self.batch_size or max(8, 2**18 // window), None


def _plain(name: str, value: Any) -> int | float | str:
    if name in _CHOICES and value not in _CHOICES[name]:
        raise ValueError(f"{name} must be {' or '.join(_CHOICES[name])}, not {value!r}")
    if name in _LEAST:
        if not isinstance(value, Integral) or value < _LEAST[name]:
            raise ValueError(f"{name} must be a whole number of at least {_LEAST[name]}, not {value!r}")
        return int(value)
    if name in ("learning_rate", "weight_decay", "step"):
        if not isinstance(value, Real) or not 0 <= float(value) < math.inf or (name == "step" and not value):
            raise ValueError(f"{name} must be a positive, finite number, not {value!r}")
        return float(value)
    return str(value)
