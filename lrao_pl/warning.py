"""The package's one class of warning. It stands apart so that the readers need not import torch."""


class LRaoWarning(UserWarning):
    """A result stands, but something about the data limits how far it can be trusted."""
