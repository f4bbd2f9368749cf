"""Run many independent tasks: here, in local processes, or on a Dask cluster."""

import logging
import os
import queue
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any, TypeVar

import joblib
from rich.console import Console
from rich.progress import track

from predprey.errors import InputError, PredPreyError, check_count

Key = TypeVar("Key")

_CONNECT_SECONDS = 10
_WORKERLESS_SECONDS = 20  # a cluster that grows on demand needs some time to start one


def run_tasks(
    function: Callable[..., Any],
    tasks: Mapping[Key, tuple[Any, ...]],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: str | None = None,
) -> Iterator[tuple[Key, Any]]:
    """Yield each task's key and `function(*arguments)`, as they finish.

    `workers` is the number of local processes, by default one for each core. A `scheduler`'s
    address sends the tasks to Dask instead. `progress` names the work on standard error.
    """
    if workers is not None:
        check_count("workers", workers, 1)
    if not tasks:
        return
    calls = [(function, key, arguments) for key, arguments in tasks.items()]
    if scheduler:
        results = _on_dask(calls, scheduler)
    else:
        # Unlike the standard library's, these processes do not run the user's script again.
        count = min(workers or joblib.cpu_count(), len(calls))
        pool = joblib.Parallel(
            count,
            return_as="generator_unordered",
            initializer=_follow_parent,
            initargs=(os.getpid(),),
        )
        results = pool(joblib.delayed(_keyed)(*call) for call in calls)
    if progress and sys.stderr.isatty():
        results = iter(track(results, progress, len(calls), console=Console(stderr=True)))
    elif progress:
        logging.getLogger("predprey").info(f"{progress}: {len(calls)} to run.")
    yield from results


def _follow_parent(parent: int) -> None:
    """End this worker when its parent does. A parent that is killed cannot say so."""

    def watch() -> None:
        _wait_for_end_of(parent)
        os._exit(1)

    if os.getpid() != parent:
        threading.Thread(target=watch, daemon=True).start()


def _wait_for_end_of(parent: int) -> None:
    """Other systems give an orphan a new parent. Windows does not, but lets it wait for the old."""
    if sys.platform == "win32":
        import _winapi

        with suppress(OSError):  # the parent has ended already
            process = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
            _winapi.WaitForSingleObject(process, _winapi.INFINITE)
    else:
        while os.getppid() == parent:
            time.sleep(0.5)


def _keyed(function: Callable[..., Any], key: Key, arguments: tuple[Any, ...]) -> tuple[Key, Any]:
    logger = logging.getLogger("predprey")
    level = logger.level
    logger.setLevel(logging.WARNING)  # the same notices for every replicate would be noise
    try:
        return key, function(*arguments)
    finally:
        logger.setLevel(level)


def _on_dask(calls: list[tuple[Any, ...]], scheduler: str) -> Iterator[Any]:
    try:
        import distributed
    except ImportError as error:
        raise InputError("A scheduler needs Dask. Install predprey's extra named dask.") from error
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler}. Start one with `dask scheduler`, or leave "
            "the address out to use local processes."
        ) from error
    with client:
        futures = [client.submit(_keyed, *call, pure=False) for call in calls]
        for future in _finished(futures, client, scheduler):
            if future.cancelled():
                raise PredPreyError(
                    f"The Dask scheduler at {scheduler} was lost or cancelled the work. Start it "
                    "again and repeat the command; a study with --out resumes."
                )
            yield future.result()
            future.release()


def _finished(futures: list[Any], client: Any, scheduler: str) -> Iterator[Any]:
    """The futures as they finish. Says so while there is no worker, and soon gives up."""
    done: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for future in futures:
        future.add_done_callback(done.put)
    left, workerless = len(futures), 0
    while left:
        try:
            future = done.get(timeout=1)
        except queue.Empty:
            workerless = 0 if client.status != "running" or client.nthreads() else workerless + 1
        else:
            left -= 1
            yield future
            continue
        advice = f"Start one with `dask worker {scheduler}`"
        if workerless == 1:
            logging.getLogger("predprey").warning(
                f"The Dask scheduler has no workers. Waiting {_WORKERLESS_SECONDS} s. {advice}."
            )
        if workerless > _WORKERLESS_SECONDS:
            raise InputError(
                f"The Dask scheduler at {scheduler} has no workers. {advice}, or leave the address "
                "out to use local processes."
            )
