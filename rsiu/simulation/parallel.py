"""Where work runs: here, on threads, on local processes, or on the user's executor."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import lru_cache
from typing import Any

import numpy as np

from rsiu import checks
from rsiu.storage.raw_random import RawRandom


def seed_from(rng: Any) -> int:
    """One integer that stands for `rng`. A Generator is advanced, as SciPy's functions advance it."""
    try:
        has_state = isinstance(rng, np.random.Generator | np.random.BitGenerator | np.random.RandomState)
        return int(np.random.default_rng(rng).integers(2**63)) if has_state else RawRandom(rng).seed()
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng must be None, an integer of 0 or more, a SeedSequence or a Generator; got {rng!r}."
        ) from None


@lru_cache(maxsize=4)
def _threads(workers: int, process: int) -> ThreadPoolExecutor:
    """Kept between calls, since new threads are slow to spread over the cores. A forked process needs its own."""
    return ThreadPoolExecutor(workers, "rsiu")


class Pool:
    """Maps a function over tasks, in order."""

    def __init__(self, workers: Any, executor: Any, *, threads: bool) -> None:
        if executor is not None and not callable(getattr(executor, "submit", None)):
            raise TypeError(f"executor must be a concurrent.futures.Executor or a Dask client; got {executor!r}.")
        if isinstance(workers, int) and workers == -1:
            import joblib

            workers = joblib.cpu_count()
        self.workers = checks.whole_number("workers (or -1 for every core)", workers)
        self.executor, self.threads = executor, threads

    @property
    def serial(self) -> bool:
        return self.workers == 1 and self.executor is None

    def map(self, function: Callable[[Any], Any], tasks: Sequence[Any]) -> Iterator[Any]:
        if self.serial:
            return map(function, tasks)
        if self.executor is not None:
            return self._submit(
                self.executor,
                function if isinstance(self.executor, ThreadPoolExecutor) else _Portable(function).checked(),
                tasks,
            )
        if self.threads:
            return self._share(_threads(self.workers - 1, os.getpid()), function, tasks)
        import joblib

        # The backend is named, since one set by the caller may be unable to hand results back as they come.
        parallel = joblib.Parallel(self.workers, "loky", return_as="generator", batch_size=1, max_nbytes=None)
        portable = _Portable(function).checked()
        return iter(parallel(joblib.delayed(portable)(task) for task in tasks))

    @staticmethod
    def _submit(executor: Any, function: Callable[[Any], Any], tasks: Sequence[Any]) -> Iterator[Any]:
        futures = [executor.submit(function, task) for task in tasks]
        try:
            for future in futures:
                yield future.result()
        finally:
            _cancel(futures)

    @staticmethod
    def _share(executor: ThreadPoolExecutor, function: Callable[[Any], Any], tasks: Sequence[Any]) -> Iterator[Any]:
        """The calling thread works too: it takes the first task, and then each that no other thread has begun."""
        futures = [Future() if i == 0 else executor.submit(function, task) for i, task in enumerate(tasks)]
        given = 0
        try:
            for i, task in enumerate(tasks):
                if futures[i].cancel():
                    futures[i] = Future()
                    futures[i].set_result(function(task))
                while given <= i and futures[given].done():
                    yield futures[given].result()
                    given += 1
            for future in futures[given:]:
                yield future.result()
        finally:
            _cancel(futures)


def _cancel(futures: Sequence[Any]) -> None:
    for future in futures:
        if not future.done():
            future.cancel()


class _Portable:
    """A function that any executor can send, even one that holds closures or notebook functions."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.function, self._pickled = function, b""

    def __call__(self, task: Any) -> Any:
        return self.function(task)

    def checked(self) -> "_Portable":
        """Pickled now, so that a failure is met here and not in a pool's own thread."""
        self.__reduce__()
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        try:
            self._pickled = self._pickled or cloudpickle.dumps(self.function)
        except Exception as error:
            raise TypeError(
                f"The simulator or its designs can't be sent to another process ({error}). Open files, locks and "
                "connections inside the simulator, or use workers=1, or an executor of threads."
            ) from error
        return cloudpickle.loads, (self._pickled,)
