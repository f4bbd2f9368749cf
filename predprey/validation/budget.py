"""How much `choose_model` may do: a count of work, and seconds only if the user gives some.

A unit of work is one gradient of a filter of two species over a hundred rows.
"""

import math
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from predprey.arrays import Floats
from predprey.errors import InputError
from predprey.inference.samplers.native.chains import Allowance, limited_to
from predprey.models.processes.shocks import Shocks
from predprey.models.statespace.model import OdeModel

WORK = 3_000_000.0  # about a minute on two cores
_SEARCH = 4000  # gradients, roughly, of one search for modes
_AVERAGES = (0.0, 4.0, 90.0)  # the work of none, one, or one within another, at each count
_LEAST_SECONDS = 90.0  # for one model's sampling


def cost_of(model: OdeModel, mode: Mapping[str, Floats]) -> float:
    """Roughly the work in one of a model's gradients, near its mode."""
    space, data, steps = model.space, model.data, 1.0
    if space.is_random and not space.system.discrete:
        logs = np.where(
            np.isfinite(model.design.log_counts), model.design.log_counts, model.scales[:-1]
        )
        rates = model.system.rates(model.system.layout.pack((len(logs),), mode), logs)
        speeds = np.maximum(
            np.abs(rates.by_logs).max(axis=(1, 2)), np.abs(rates.growth).max(axis=1)
        )
        steps += float(np.nan_to_num(speeds * data.spacing).clip(max=100).mean())
    averages = _AVERAGES[(not space.law.is_gaussian) + bool(space.find(Shocks))]
    return len(data) / 100 * space.size / 2 * (steps * space.width / space.size / 1.5 + averages)


class Budget:
    """More `seconds` than the work needs allow more work, in proportion."""

    def __init__(self, seconds: float | None) -> None:
        is_number = isinstance(seconds, int | float) and not isinstance(seconds, bool)
        if seconds is not None and not (is_number and seconds > 0):
            raise InputError(f"The budget must be a positive number of seconds, not {seconds!r}.")
        self._seconds, self._began, self._done = seconds or math.inf, time.monotonic(), 0.0
        self._work = WORK * max(1.0, (seconds or 0) / _LEAST_SECONDS)

    def is_spent(self, share: float = 1.0) -> bool:
        is_late = time.monotonic() - self._began > share * self._seconds
        return is_late or self._done > share * self._work

    def is_too_much(self, work: float) -> bool:
        """Whether that is more than one model's sampling may take, which is half of all."""
        return work > self._work / 2

    def count_search(self, cost: float) -> None:
        self._done += _SEARCH * cost

    @contextmanager
    def sampling(self, cost: float, is_limited: bool = False) -> Iterator[None]:
        """Count the chains' work. If it `is_limited`, too much raises `TimeoutError`."""
        deadline = time.monotonic() + max(self._seconds, _LEAST_SECONDS)
        allowance = Allowance(self._work / 2 / cost, deadline) if is_limited else Allowance()
        try:
            with limited_to(allowance):
                yield
        finally:
            self._done += allowance.spent * cost
