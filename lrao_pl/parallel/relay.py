"""Hand the package's warnings to a function, so that they can leave a worker or become one line."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from lrao_pl.warning import LRaoWarning


@contextmanager
def relay_warnings(receive: Callable[[str], object]) -> Iterator[None]:
    """Within the block, call `receive` once for each distinct `LRaoWarning`. Other warnings pass as usual."""
    show_other, seen = warnings.showwarning, set()

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if not issubclass(category, LRaoWarning):
            show_other(message, category, *place, **more)
        elif str(message) not in seen:
            seen.add(str(message))
            receive(str(message))

    with warnings.catch_warnings(action="always", category=LRaoWarning):
        warnings.showwarning = show
        yield
