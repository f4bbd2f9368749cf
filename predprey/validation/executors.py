"""Run many independent tasks: here, in local processes, or on a Dask cluster."""

import logging
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

import joblib
from rich.console import Console
from rich.progress import track

from predprey.errors import InputError, PredPreyError, check_count

Key = TypeVar("Key")

_CONNECT_SECONDS = 10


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
        pool = joblib.Parallel(count, return_as="generator_unordered", batch_size=1)
        results = pool(joblib.delayed(_keyed)(*call) for call in calls)
    if progress and sys.stderr.isatty():
        results = iter(track(results, progress, len(calls), console=Console(stderr=True)))
    elif progress:
        logging.getLogger("predprey").info(f"{progress}: {len(calls)} to run.")
    yield from results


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
        for future in distributed.as_completed(futures, loop=client.loop):
            if future.cancelled():
                raise PredPreyError(
                    f"The Dask scheduler at {scheduler} was lost or cancelled the work. Start it "
                    "again and repeat the command; a study with --out resumes."
                )
            yield future.result()
