"""Running the same method on every shard of a problem."""

import functools
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any, Protocol, runtime_checkable

import attrs
import numpy as np

#: ``call(method, *arguments)`` gives each shard's answer, in the order of the shards.
Call = Callable[..., list[Any]]

#: Shards depend on the problem alone, never on the workers, so that sums repeat to the last bit.
MOST_SHARDS = 64

_serving = threading.local()


class Workers(Protocol):
    def hold(self, shards: Sequence[Any], *, stateful: bool = False) -> Call:
        """Keep ``shards`` at hand. A call may change them only if they are ``stateful``.

        They may be copied to other machines, so read their state only through calls, and keep
        none of it in an object that two of them share.
        """


@runtime_checkable
class DaskClient(Protocol):
    """A ``distributed.Client``, known without importing Dask."""

    def submit(self, *arguments: Any, **options: Any) -> Any: ...

    def nthreads(self) -> Any: ...


def cores() -> int:
    """How many this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@functools.cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Keyed on the process too, because a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(threads, thread_name_prefix="dmpframe")


def stop_if_abandoned() -> None:
    """A shard with a long task calls this often, so that its thread is free soon after Ctrl-C."""
    if hasattr(_serving, "abandoned") and _serving.abandoned.is_set():
        raise CancelledError


def _or_all(count: int | None) -> int:
    return count or cores()


@attrs.frozen
class Threads:
    """The cores of this machine. Kernels release the GIL."""

    count: int = attrs.field(default=None, converter=_or_all)

    def hold(self, shards: Sequence[Any], *, stateful: bool = False) -> Call:
        def call(method: str, *arguments: Any) -> list[Any]:
            if min(self.count, len(shards)) == 1:
                return [getattr(shard, method)(*arguments) for shard in shards]
            answers = [None] * len(shards)
            waiting = iter(range(len(shards)))
            abandoned = threading.Event()

            def work() -> None:
                _serving.abandoned = abandoned
                try:
                    for k in waiting:
                        answers[k] = getattr(shards[k], method)(*arguments)
                finally:
                    del _serving.abandoned
                    list(waiting)  # Use up the shards, so that no thread goes on after an error.

            # The caller works too, so that a short job need not wait for a thread to wake.
            extra = min(self.count, len(shards)) - 1
            helpers = [_pool(self.count - 1, os.getpid()).submit(work) for _ in range(extra)]
            try:
                work()
                for helper in helpers:
                    if not helper.cancel():
                        helper.result()
            finally:
                abandoned.set()
            return answers

        return call

    def run(self, tasks: Sequence[Callable[[], Any]]) -> list[Any]:
        """What each of the tasks returns."""
        return self.hold(tasks)("__call__")


def divide(work: np.ndarray, least: float, most: float = MOST_SHARDS) -> list[slice]:
    """Cut items into runs of about equal ``work``, each worth ``least`` or more.

    Their number is a power of two, so that they spread evenly over the usual numbers of cores.
    """
    wanted = max(1, min(len(work), work.sum() / least, most, MOST_SHARDS))
    count = 2 ** int(np.log2(wanted))
    middles = np.cumsum(work) - work / 2
    cuts = np.searchsorted(middles, work.sum() * np.arange(1, count) / count)
    cuts = np.unique([0, *cuts, len(work)]).tolist()
    return list(map(slice, cuts[:-1], cuts[1:]))
