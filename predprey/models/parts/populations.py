"""How the log populations get from one row to the next: exactly, as a belief, or as a draw."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from predprey.compiler import matrices
from predprey.compiler.control import Variable, Variables, loop, repeat, when
from predprey.compiler.derivatives import jacobian
from predprey.compiler.scalars import (
    Array,
    Scalar,
    detach,
    floor,
    largest,
    maximum,
    minimum,
    sqrt,
    where,
)
from predprey.compiler.special import Random
from predprey.dynamics.solver import Growth
from predprey.models.parts.belief import Belief
from predprey.models.parts.form import Form

_WIDEST_TURN = 0.6  # radians of the local motion in one substep of the filter
_STEPS_PER_RADIAN, _MOST_STEPS = 8, 2000  # of the simulator, between two rows


class Interval(NamedTuple):
    """From one row to the next: its length in time, and by kappa's clock its length and its end."""

    gap: Any
    span: Any
    end: Any


def _coupling(slopes: Array) -> Any:
    """How fast the species turn about each other."""
    return sqrt(sum(abs(slopes[i, j] * slopes[j, i]) for j in range(len(slopes)) for i in range(j)))


class Exact:
    """No noise: the system's own solution, which ends at about `end`."""

    def __init__(
        self,
        form: Form,
        growth: Growth,
        start: Array,
        end: Scalar,
        unit: Mapping[str, Any],
    ) -> None:
        self._solver = form.system.solver(growth, start, end, unit["tolerance"], unit["budget"])

    def advance(self, interval: Interval) -> Array:
        return self._solver.at(interval.end)


class Filtered:
    """Process noise, integrated out by an extended Kalman filter.

    The mean follows the system by the classical Runge-Kutta rule. The covariance follows the system
    linearised at the middle of each substep, with Simpson's rule for the noise that enters.
    A map is linearised in each generation, and takes its noise at the end of it.
    """

    def __init__(
        self,
        form: Form,
        growth: Growth,
        sigma: Array,
        start: Array,
        belief: Belief,
        unit: Mapping[str, Any],
    ) -> None:
        self._growth, self._belief = growth, belief
        self._intensity, self._budget = np.diag(sigma**2), Variable(unit["budget"])
        self._advance = self._generations if form.system.discrete else self._flow
        belief.set_mean("populations", start)

    def advance(self, interval: Interval) -> Array:
        """Returns what the belief leaves out of the log populations, which is nothing."""
        with when(interval.gap > 0):
            self._advance(interval)
        return np.zeros(len(self._intensity))

    def _generations(self, interval: Interval) -> None:
        with repeat(interval.span):
            logs = self._belief.mean_of("populations")
            change, slopes = jacobian(self._growth, logs)
            self._belief.set_mean("populations", logs + change)
            self._belief.spread(
                "populations", matrices.identity(len(logs)) + slopes, self._intensity
            )

    def _flow(self, interval: Interval) -> None:
        logs = self._belief.mean_of("populations")
        slope, slopes = map(detach, jacobian(self._growth, logs))
        turning, settling = _coupling(slopes), largest(abs(slopes.diagonal()))
        steps = detach(interval.span) / _WIDEST_TURN
        needed = steps * maximum(turning + settling, largest(abs(slope)))
        # The budget rules out cycles too fast for the counts. A species may well settle as fast.
        cost = floor(steps * maximum(turning + settling / 10, largest(abs(slope)))) + 1
        count = where(cost < self._budget.get() + 1, floor(needed) + 1, 0.0)
        self._budget.add(-cost)
        self._belief.set_mean("populations", logs + where(count > 0, 0.0, math.nan))
        with repeat(count):
            self._substep(interval.span / count, self._intensity * (interval.gap / count))

    def _substep(self, h: Scalar, noise: Array) -> None:
        belief, growth = self._belief, self._growth
        logs = belief.mean_of("populations")
        k1 = growth(logs)
        k2 = growth(logs + k1 * (h / 2))
        k3, slopes = jacobian(growth, logs + k2 * (h / 2))
        k4 = growth(logs + k3 * h)
        belief.set_mean("populations", logs + (k1 + 2 * (k2 + k3) + k4) * (h / 6))
        half = matrices.exponential(slopes * (h / 2))
        belief.spread("populations", matrices.identity(len(logs)), noise / 6)
        belief.spread("populations", half, noise * (2 / 3))
        belief.spread("populations", half, noise / 6)


class Drawn:
    """One path under process noise. Rates follow the stochastic Heun rule, in steps that adapt."""

    def __init__(
        self, form: Form, growth: Growth, sigma: Array, start: Array, random: Random
    ) -> None:
        self._growth, self._sigma = growth, sigma
        self._logs, self._random = Variables(start), random
        self.advance = self._generations if form.system.discrete else self._flow

    def _generations(self, interval: Interval) -> Array:
        with repeat(interval.span):
            logs = self._logs.get()
            self._logs.set(
                logs + self._growth(logs) + self._sigma * self._random.normals(len(logs))
            )
        return self._logs.get()

    def _flow(self, interval: Interval) -> Array:
        left = Variable(interval.gap > 0)
        with loop(lambda: left.get() > 0):
            logs = self._logs.get()
            slope, slopes = jacobian(self._growth, logs)
            speed = _coupling(slopes) + abs(slope).sum() + abs(slopes.diagonal()).sum()
            steps = minimum(maximum(4.0, _STEPS_PER_RADIAN * speed * interval.span), _MOST_STEPS)
            share = minimum(1 / steps, left.get())
            shocks = self._sigma * self._random.normals(len(logs)) * sqrt(share * interval.gap)
            h = share * interval.span
            ahead = logs + slope * h + shocks
            self._logs.set(ahead + (self._growth(ahead) - slope) * (h / 2))
            left.add(-share)
        return self._logs.get()
