"""Sampling coordinates made of what counts show: the equilibrium and the motion around it.

Counts pin down the species' levels, the cycle's frequency, the ratio of the species' swings and how
fast they grow or fade. In the logs of the parameters the posterior is therefore a curved sheet, as
thin as 1e-4, which NUTS cannot follow. These coordinates flatten it. With J the Jacobian, they are:

- The log equilibrium. For two species, also log √det J and log(-J₁₂/J₂₁), as far as there are free
  rates to match them. As many parameters, the rates where possible, are solved for these.
- For two species, the damping, trace J / 2√(-J₁₂J₂₁), plus a little of the direction in which the
  other parameters (K and w, say) raise it. That keeps its range unbounded, and takes over near the
  Lotka-Volterra limit, where the damping stops responding.
- Straight lines across that direction, in PyMC's own coordinates.

A deterministic orbit of two species gets two refinements. Over many laps the counts fix the mean
frequency very closely, and that of a wide or growing orbit is not the equilibrium's, so a trial
solve shows how far to shift it. And near the equilibrium an orbit is an ellipse whose shape the
counts may leave loose; a start given by the prey's level and speed lies on a circle, whatever that
shape.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from predprey.compiler import matrices
from predprey.compiler.control import Buffer, Variable, Variables, loop, when
from predprey.compiler.coordinates import Coordinates
from predprey.compiler.derivatives import jacobian
from predprey.compiler.layout import Layout
from predprey.compiler.scalars import (
    Array,
    Scalar,
    all_of,
    array,
    detach,
    exp,
    log,
    minimum,
    sqrt,
    where,
)
from predprey.compiler.special import sigmoid
from predprey.dynamics.solver import Solver
from predprey.dynamics.steps import Field
from predprey.dynamics.system import System

Table = Mapping[str, Any]
FIXED, BOUNDED_BELOW, BOUNDED = "fixed", "bounded below", "bounded"
FREQUENCY = 2  # its place among two species' coordinates
# An orbit that dies away has no laps to time, and the transform must not jump where they vanish.
# So the shift fades over this much more damping than the mode's.
_FADING = 0.15


def motion(slopes: Any, solved: int, damped: bool) -> list[Any]:
    """The coordinates that follow the equilibrium's, from the Jacobian there."""
    if len(slopes) != 2:
        return []
    (a, b), (c, d) = slopes
    both = [log(a * d - b * c) / 2, log(-b / c)]
    return both[: solved - 2] + [(a + d) / (2 * sqrt(-b * c))] * damped


def natural(kinds: tuple[str, ...], ends: Any, x: Any) -> Array:
    """Values from PyMC's coordinates for those that are free. A fixed one is its lower end."""
    free = iter(x)
    return array(
        [
            low
            if kind == FIXED
            else low + ((high - low) * sigmoid(next(free)) if kind == BOUNDED else exp(next(free)))
            for kind, (low, high) in zip(kinds, ends, strict=True)
        ]
    )


@dataclass(frozen=True)
class EquilibriumCoordinates(Coordinates):
    """For a system's free parameters and, if `timed`, the initial state that follows them.

    Attributes:
        kinds: The priors' kinds for the parameters, and then for the initial state.
        solved: How many parameters are solved for the equilibrium, the frequency and the ratio.
        damped: Whether the next coordinate is the damping.
        timed: Whether the frequency is that of the orbit's laps.
        round_start: Whether the start is the prey's level and speed.
    """

    system: System
    kinds: tuple[str, ...]
    solved: int
    damped: bool
    timed: bool
    round_start: bool

    @property
    def free(self) -> int:
        """The number of the system's parameters that are."""
        return sum(kind != FIXED for kind in self.kinds[: len(self.system.parameters)])

    @property
    def size(self) -> int:
        return sum(kind != FIXED for kind in self.kinds) if self.timed else self.free

    @property
    def layout(self) -> Layout:
        """The layout of the table. x = origin + basis q + shifts (y - centre), where q is 0 at the
        mode.

        `shifts` holds the moves that a change of units would make. A lap ends where the orbit
        crosses the line through the equilibrium that has the normal `line`.
        """
        free, scales = self.free, min(self.solved, len(self.system.states) + 1)
        return Layout(
            ends=(len(self.kinds), 2),
            **{
                "origin": (free,),
                "basis": (free, free),
                "shifts": (free, scales),
                "centre": (free,),
            },
            **dict.fromkeys(("softness", "sign", "laps", "span", "tolerance"), ()),
            line=(2,),
        )

    def _point(self, table: Table, q: Array, y: Array) -> Array:
        moved = (y - table["centre"])[: table["shifts"].shape[1]]
        return table["origin"] + table["basis"] @ q + table["shifts"] @ moved  # type: ignore[no-any-return]

    def _growth(self, table: Table, x: Array) -> Callable[[Array], Array]:
        count = len(self.system.parameters)
        return self.system.growth(natural(self.kinds[:count], table["ends"][:count], x))

    def _conditions(self, table: Table, head: Array, y: Array) -> tuple[Array, Array]:
        """How far the first entries of q miss the coordinates `y`, and the slopes of that."""
        size = len(self.system.states)

        def misses(head: Array) -> Array:
            x = self._point(table, array([*head, *y[len(head) :]]), y)
            growth, slopes = jacobian(self._growth(table, x), y[:size])
            others = motion(slopes, self.solved, self.damped)
            others[self.solved - size :] = [
                other + table["softness"] * head[-1] for other in others[self.solved - size :]
            ]
            return array([*growth, *(others - y[size : len(head)])])

        return jacobian(misses, head)

    def _follow(self, table: Table, head: Array, origin: Array, y: Array) -> tuple[Array, Scalar]:
        """The head of q at `y`, given that at another point; and NaN if there is none, else 0.

        Newton's method alone overshoots into regions with no equilibrium, so the solution is
        followed in strides that adapt. A change of the determinant's sign is a fold, past which
        the transform would cover some points twice.
        """
        last, now = Variables(head), Variables(head)
        done, stride, tries = Variable(), Variable(1.0), Variable(40)
        with loop(lambda: all_of(done.get() < 1, tries.get() > 0)):
            share = minimum(done.get() + stride.get(), 1.0)
            aim = detach(origin + (y - origin) * share)
            length, longest, determinant = Variable(1.0), Variable(2.0), Variable()
            now.set(last.get())
            with loop(lambda: all_of(length.get() > 1e-6, length.get() < longest.get())) as lap:
                miss, slopes = self._conditions(table, now.get(), aim)
                step, volume = matrices.solve(slopes, miss)
                longest.set(where(lap > 0, minimum(0.7 * length.get(), 1.5), 3.0))
                length.set(abs(step).sum())
                determinant.set(volume)
                now.set(now.get() - step)
            arrived = all_of(length.get() <= 1e-6, determinant.get() * table["sign"] > 0)
            stride.set(where(arrived, 2 * stride.get(), (share - done.get()) / 3))
            done.set(where(arrived, share, done.get()))
            last.set(where(arrived, now.get(), last.get()))
            tries.add(-1)
        # One more step changes nothing but gives the solution its derivatives.
        miss, slopes = self._conditions(table, last.get(), y)
        head = last.get() - matrices.solve(detach(slopes), miss)[0]
        return head, where(done.get() < 1, math.nan, 0.0)

    def trace(self, y: Array, table: Buffer) -> tuple[Array, Scalar]:
        numbers, size = self.layout.read(table), len(self.system.states)
        shape, start = y[: self.free].copy(), y[self.free :].copy()
        head, origin = array(np.zeros(self.solved + self.damped)), numbers["centre"]
        log_jacobian: Any = 0.0

        def reach(aim: Array) -> tuple[Array, Array]:
            nonlocal head, origin, log_jacobian
            head, failure = self._follow(numbers, detach(head), origin, aim)
            origin, log_jacobian = aim.copy(), log_jacobian + failure
            x = self._point(numbers, array([*head, *aim[len(head) :]]), aim)
            return x, jacobian(self._growth(numbers, x), aim[:size])[1]

        if self.timed:  # at the mode's frequency, so that the shift is a shear
            shape[FREQUENCY] = numbers["centre"][FREQUENCY]
            x, slopes = reach(shape)
            if self.round_start:
                by_prey, by_predator = slopes[0] * exp(-shape[FREQUENCY])
                start[1] = shape[1] + (start[1] - by_prey * (start[0] - shape[0])) / by_predator
                log_jacobian -= log(abs(by_predator))
            logs = log(natural(self.kinds[-size:], numbers["ends"][-size:], start))
            shift = _lap_shift(
                self._growth(numbers, x), logs, shape[:size], exp(shape[FREQUENCY]), numbers
            )
            if self.damped:
                usual = minimum(numbers["centre"][self.solved], 0.0)
                shift *= exp(-((minimum(shape[self.solved] - usual, 0.0) / _FADING) ** 2))
            shape[FREQUENCY] = y[FREQUENCY] + shift
        x, slopes = reach(shape)
        by_equilibrium = matrices.solve(slopes, np.zeros(size))[1]
        by_head = matrices.solve(self._conditions(numbers, head, shape)[1], np.zeros(len(head)))[1]
        return array([*x, *start]), log_jacobian + log(abs(by_equilibrium / by_head))


@dataclass(frozen=True)
class PaceCoordinates(Coordinates):
    """For more than two species, whose orbits may lie far from any equilibrium.

    Scaling all the rates alike changes only the pace. Along that direction the coordinate is the
    frequency of the orbit's laps, which the counts fix closely.
    """

    system: System
    kinds: tuple[str, ...]

    @property
    def size(self) -> int:
        return sum(kind != FIXED for kind in self.kinds)

    @property
    def layout(self) -> Layout:
        """`pace` is that direction. A lap ends where the motion along `line` turns forwards."""
        return Layout(
            ends=(len(self.kinds), 2),
            **dict.fromkeys(("origin", "pace", "along"), (self.size,)),
            **dict.fromkeys(("frequency", "laps", "span", "tolerance"), ()),
            line=(len(self.system.states),),
        )

    def trace(self, y: Array, table: Buffer) -> tuple[Array, Scalar]:
        numbers, count = self.layout.read(table), len(self.system.parameters)
        level = y - numbers["pace"] * ((y - numbers["origin"]) @ numbers["along"])
        values = natural(self.kinds, numbers["ends"], level)
        growth, start = self.system.growth(values[:count]), log(values[count:])
        shift = _lap_shift(growth, start, None, numbers["frequency"], numbers)
        return y + numbers["pace"] * shift, 0.0


def _lap_shift(
    growth: Callable[[Array], Array],
    start: Array,
    centre: Array | None,
    frequency: Scalar,
    table: Table,
) -> Any:
    """The log of the orbit's mean lap over that of small oscillations, or 0 without a lap.

    Without a `centre` that every lap is sure to circle, the laps run from one turn to the next.
    """
    span, line = table["span"] / frequency, table["line"]
    solver = Solver(Field(growth), start, span, table["tolerance"], 12 * table["span"])
    first, last, crossings = Variable(), Variable(), Variable()

    def present_side() -> Any:
        return detach((solver.slope.get() if centre is None else solver.logs.get() - centre) @ line)

    side = Variable(present_side())
    with (
        loop(lambda: all_of(crossings.get() <= table["laps"], solver.falls_short_of(span))),
        when(solver.attempt()),
    ):
        before, now = side.get(), present_side()
        side.set(now)
        with when(all_of(before < 0, now >= 0)):
            fraction = solver.turn(line) if centre is None else solver.crossing(centre, line)
            last.set(solver.time_of(fraction))
            first.set(where(crossings.get() > 0, first.get(), last.get()))
            crossings.add(1)
    laps = crossings.get() - 1
    length = where(laps > 0, (last.get() - first.get()) * frequency / math.tau, 1.0)
    return log(length / where(laps > 0, laps, 1.0))
