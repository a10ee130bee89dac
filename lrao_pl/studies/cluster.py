"""A joblib backend on a Dask cluster. Importing this module needs the `dask` extra."""

from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager

import dask.config
from distributed import Client, Future, KilledWorker
from joblib import ParallelBackendBase

_SCHEDULER_SECONDS = 5
_WORKER_SECONDS = 30
# Tasks are sent a few at a time, but enough of them to occupy workers that join late.
_FEWEST_SLOTS = 32


class _Cluster(ParallelBackendBase):
    """Unlike joblib's own Dask backend, this reports a lost worker or scheduler instead of waiting."""

    supports_retrieve_callback = True

    def __init__(self, client: Client) -> None:
        super().__init__(nesting_level=0)
        self._client = client

    def effective_n_jobs(self, n_jobs: int) -> int:
        return max(_FEWEST_SLOTS, sum(self._client.nthreads().values()))

    def submit(self, func: Callable[[], object], callback: Callable[[Future], None]) -> Future:
        future = self._client.submit(func, pure=False)
        future.add_done_callback(callback)
        return future

    def retrieve_result_callback(self, future: Future) -> object:
        try:
            return future.result()
        except KilledWorker as error:
            raise ChildProcessError("Dask workers died on one task, perhaps out of memory") from error
        except CancelledError as error:
            raise ConnectionError("the Dask scheduler went away or cancelled the tasks") from error


@contextmanager
def connect(address: str) -> Iterator[ParallelBackendBase]:
    """Yield a backend for the scheduler at `address`. Leaving the block drops any unfinished tasks."""
    try:
        client = Client(address, timeout=_SCHEDULER_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"no Dask scheduler answers at {address!r}: {error}") from error
    try:
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError as error:
            raise ValueError(f"the Dask scheduler at {address!r} has no workers") from error
        # A task carries its recording by design, so Dask's advice on large tasks is only noise.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
            yield _Cluster(client)
    finally:
        client.close()
