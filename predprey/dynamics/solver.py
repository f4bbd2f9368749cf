"""An adaptive solver for traced code, for any number of states.

It works in log populations, so they stay positive and the tolerance is relative. Steps follow the
dynamics, and each time that is asked for is read off its step's interpolating quartic. The sizes of
the steps are constants to the derivatives, which are thus those of the solution as it was computed.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from predprey.compiler.control import Buffer, Variable, Variables, counts_only_if, loop, when
from predprey.compiler.derivatives import jacobian
from predprey.compiler.layout import Layout
from predprey.compiler.scalars import (
    Array,
    Scalar,
    all_of,
    any_of,
    array,
    detach,
    floor,
    is_finite,
    largest,
    maximum,
    minimum,
    negation,
    sqrt,
    where,
)
from predprey.dynamics.steps import Field, Growth, TrialStep, explicit_step, implicit_step

_RUNAWAY = 300.0  # a log population past which products overflow
_SHORTEST = 1e-13  # of the time so far: a step that still fails has met a point with no rates
_SMALLEST_ORBIT = 0.02  # in log units; the return time of a smaller one drowns in the tolerance
_MOST_LAP_STEPS = 400
_STABLE = 2.8  # a step's length times the rate of settling; explicit steps fail past 3.3
NO_LAP = 1e300


def _polynomial(coefficients: Array, x: Scalar) -> Array:
    result = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        result = coefficient + result * x
    return result  # type: ignore[no-any-return]


def _slope(coefficients: Array, x: Scalar) -> Array:
    return _polynomial(coefficients[1:] * np.arange(1, len(coefficients))[:, None], x)


def _root(coefficients: Array) -> Any:
    """Of a polynomial that changes sign between 0 and 1."""
    heights = coefficients[:, None]
    fixed = detach(heights)
    fraction = fixed[0, 0] / (fixed[0, 0] - fixed.sum())
    for _ in range(4):  # Newton's method
        fraction -= _polynomial(fixed, fraction)[0] / _slope(fixed, fraction)[0]
        fraction = minimum(maximum(fraction, 0.0), 1.0)
    return fraction - _polynomial(heights, fraction)[0] / _slope(fixed, fraction)[0]


class Solver:
    """The solution from log populations `start` at time 0, to be read at increasing times.

    `span` is about the last of those times. The solve fails after `budget` attempts at a step.
    The `field` may be replaced, and must then be followed by a `restart` wherever it differs.
    If it `may_be_stiff`, it takes an implicit step wherever an explicit one would be unstable.
    """

    def __init__(
        self,
        field: Field,
        start: Array,
        span: Scalar,
        tolerance: Scalar,
        budget: Scalar,
        may_be_stiff: bool = False,
    ) -> None:
        self._settling = Variable() if may_be_stiff else None
        self.field, self._span, self._tolerance = field, detach(span), tolerance
        # Near an equilibrium the state barely moves but its derivatives still oscillate, and the
        # error estimate cannot see them. So a step also turns through a limited angle.
        self._widest_turn = (3e4 * tolerance) ** (1 / 6)
        self.budget, self._next_length = Variable(budget), Variable(math.inf)
        # The last step: where it began and ended, and its quartic in the fraction of its length.
        self.began, self.ended, self.per_time = Variable(), Variable(), Variable()
        self.quartic = Variables(np.zeros((5, len(start))))
        self.logs, self.slope = Variables(start), Variables(start)
        self.restart(0.0, start)

    def restart(self, time: Scalar, logs: Array) -> None:
        """Go on from other populations, or under other rates."""
        slope, slopes = jacobian(self.field.at(time), logs)
        speed = detach(abs(slopes).sum() + abs(slope).sum())
        self.began.set(time)
        self.ended.set(time)
        self.logs.set(logs)
        self.slope.set(slope)
        self.quartic.set(np.vstack([logs, np.zeros((4, len(logs)))]))
        first, planned = (
            minimum(self._widest_turn / speed, maximum(self._span, 1e-300)),
            self._next_length.get(),
        )
        self._next_length.set(where(is_finite(planned), planned, first))
        self.budget.set(where(is_finite(speed), self.budget.get(), 0.0))

    def attempt(self, until: "Scalar | None" = None) -> Scalar:
        """Try one step, which ends at `until` at the latest. Returns whether it was taken."""
        if self._settling is None:
            return self._attempt(explicit_step, until)
        is_stiff, taken = self._settling.get() * self._next_length.get() > _STABLE, Variable()
        with when(is_stiff):
            taken.set(self._attempt(implicit_step, until))
        with when(negation(is_stiff)):
            taken.set(self._attempt(explicit_step, until))
        return taken.get()  # type: ignore[no-any-return]

    def _attempt(self, rule: Callable[..., TrialStep], until: "Scalar | None") -> Scalar:
        time, logs, planned = self.ended.get(), self.logs.get(), self._next_length.get()
        stops = 0.0 if until is None else time + planned >= until
        h = planned if until is None else where(stops, until - time, planned)
        step = rule(self.field, time, logs, self.slope.get(), h)
        error = detach(step.error / self._tolerance)
        # The classical exponent is 1/5. Two square roots are far cheaper, and as stable.
        factor, taken = 0.92 / sqrt(sqrt(error)), error <= 1
        longer = maximum(detach(h) * minimum(4.0, factor), where(stops, planned, 0.0))
        longer = minimum(longer, self._widest_turn / detach(step.turning + 1e-300))
        self._next_length.set(where(taken, longer, detach(h) * maximum(0.2, factor)))
        runs_away = all_of(taken, largest(logs + step.change) > _RUNAWAY)
        is_stuck = all_of(negation(taken), h < _SHORTEST * time)
        self.budget.set(where(any_of(runs_away, is_stuck), 0.0, self.budget.get() - 1))
        taken = all_of(taken, negation(runs_away))
        counts_only_if(taken)
        with when(taken):
            self.quartic.set([logs, *step.powers()])
            self.began.set(time)
            self.ended.set(time + h if until is None else where(stops, until, time + h))
            self.per_time.set(1 / h)
            self.logs.set(logs + step.change)
            self.slope.set(step.slope)
            if self._settling:
                self._settling.set(step.settling)
        return taken

    def falls_short_of(self, time: Scalar) -> Scalar:
        """Whether more steps are needed to reach a time, and may still be taken."""
        return all_of(self.ended.get() < time, self.budget.get() > 0)

    def at(self, time: Scalar, until: "Scalar | None" = None) -> Array:
        """The log populations at a time, NaN if it cannot be reached. No step passes `until`."""
        with loop(lambda: self.falls_short_of(time)):
            self.attempt(until)
        logs = _polynomial(self.quartic.get(), (time - self.began.get()) * self.per_time.get())
        return logs + where(self.ended.get() >= time, 0.0, math.nan)  # type: ignore[no-any-return]

    def crossing(self, point: Array, normal: Array) -> Any:
        """The share of the last step at which it crossed this plane through `point`."""
        quartic = self.quartic.get()
        return _root(array([(quartic[0] - point) @ normal, *(quartic[1:] @ normal)]))

    def turn(self, direction: Array) -> Any:
        """The share of the last step at which its motion along a direction changed sign."""
        return _root(self.quartic.get()[1:] @ direction * np.arange(1, 5))

    def time_of(self, fraction: Scalar) -> Any:
        """The time at a fraction of the last step."""
        return self.began.get() + fraction / self.per_time.get()


class LapSolver:
    """A `Solver` for two species on a closed orbit, of which one lap tells all the others.

    Attributes:
        period: The time of a lap, or `NO_LAP` if none was completed within the span.
    """

    def __init__(
        self, growth: Growth, start: Array, span: Scalar, tolerance: Scalar, budget: Scalar
    ) -> None:
        solver = self._solver = Solver(Field(growth), start, span, tolerance, budget)
        self._layout = Layout(quartic=(5, 2))
        self._steps = Buffer.scratch((_MOST_LAP_STEPS + 1) * self._layout.size)
        self._ends = Buffer.scratch(_MOST_LAP_STEPS + 2, differentiable=False)
        heading, slopes = map(detach, jacobian(growth, start))
        is_wide = heading @ heading > _SMALLEST_ORBIT**2 * abs(slopes[0, 1] * slopes[1, 0])
        count, period, ahead = Variable(), Variable(NO_LAP), Variable()
        self._ends[0] = 0.0

        def goes_on() -> Scalar:
            unfinished = all_of(period.get() >= NO_LAP, count.get() < _MOST_LAP_STEPS)
            return all_of(is_wide, unfinished, solver.falls_short_of(span))

        with loop(goes_on), when(solver.attempt()):
            self._layout.write(self._step(count.get()), quartic=solver.quartic.get())
            count.add(1)
            self._ends[count.get()] = solver.ended.get()
            # A convex orbit crosses the normal through its start twice, and forwards only there.
            behind, now = ahead.get(), detach((solver.logs.get() - start) @ heading)
            ahead.set(now)
            with when(all_of(behind < 0, now >= 0)):
                fraction = solver.crossing(start, heading)
                miss = abs(_polynomial(solver.quartic.get(), fraction) - start).sum()
                period.set(where(miss < 1e3 * tolerance, solver.time_of(fraction), NO_LAP))
        self.period, self._last = period.get(), count.get() - 1
        covered = any_of(self.period < NO_LAP, solver.ended.get() >= span)
        self._is_stored, self._place = all_of(covered, self._last >= 0), Variable()
        with when(negation(self._is_stored)):
            solver.restart(0.0, start)

    def _step(self, index: Scalar) -> Buffer:
        return self._steps.at(index * self._layout.size)

    def at(self, time: Scalar) -> Array:
        """The log populations at a time, NaN if it cannot be reached."""
        logs, place = Variables(np.zeros(2)), self._place
        with when(self._is_stored):
            within = time - floor(time / self.period) * self.period
            place.set(where(within < self._ends[place.get()], 0.0, place.get()))
            with loop(
                lambda: all_of(self._ends[place.get() + 1] < within, place.get() < self._last)
            ):
                place.add(1)
            began, ended = self._ends.at(place.get()).read(2)
            quartic = self._layout.read(self._step(place.get()))["quartic"]
            logs.set(_polynomial(quartic, (within - began) / (ended - began)))
        with when(negation(self._is_stored)):
            logs.set(self._solver.at(time))
        return logs.get()


class Stepper:
    """A `Solver` for a map, whose `field` is the change of the logs in one generation."""

    def __init__(self, field: Field, start: Array) -> None:
        self.field, self._logs, self._generation = field, Variables(start), Variable()

    def restart(self, _: Scalar, logs: Array) -> None:
        self._logs.set(logs)

    def at(self, generation: Scalar, _: "Scalar | None" = None) -> Array:
        """The log populations in a generation, NaN past a runaway."""
        with loop(lambda: self._generation.get() < generation - 0.5):
            logs = self._logs.get() + self.field.at(self._generation.get())(self._logs.get())
            self._logs.set(logs + where(largest(logs) < _RUNAWAY, 0.0, math.nan))
            self._generation.add(1)
        return self._logs.get()
