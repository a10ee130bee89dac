"""The paper's network, and its exact linearization."""

from lrao_pl.networks.cnn.network import OddCNN

__all__ = ["OddCNN"]
