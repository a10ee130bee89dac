"""Detectors to compare against, behind the interface of `LRaoDetector`."""

from lrao_pl.baselines.classical import ARDetector, GeneralisedGaussianDetector, PeriodogramDetector
from lrao_pl.baselines.supervised import SupervisedDetector

__all__ = ["ARDetector", "GeneralisedGaussianDetector", "PeriodogramDetector", "SupervisedDetector"]
