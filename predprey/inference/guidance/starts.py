"""Starting points for the mode search, made from the data alone.

The likelihood has a peak for every period at which the orbit keeps roughly in step with the counts,
and an optimiser cannot cross between them. So each peak of the periodogram gets its own starts.
Gradient matching gives the system the shape of that harmonic; then time is rescaled until the true,
nonlinear period agrees, and the start slides along the orbit until the phase does.
For counts that do not cycle, the rates are matched to the counts' own slopes.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from predprey.arrays import Flags, Floats
from predprey.data.spectrum import peaks
from predprey.dynamics.catalogue import slope_names
from predprey.dynamics.expressions import evaluate
from predprey.dynamics.system import System
from predprey.inference.guidance.ranges import FreeCoordinates
from predprey.models.statespace.scales import units_of

_POINTS = 24  # on each lap
_TRIES = 100  # at each distance, for parameters at which the equations have a value


@dataclass(frozen=True)
class Search:
    """`logs` is (row, species) with NaN for missing, at the times `clock`, which start from 0.

    `centre` holds each species' usual log, an unobserved one's too. `typical` is in place of the
    system's own.
    """

    system: System
    clock: Floats
    logs: Floats
    spacing: float
    fixed: Mapping[str, float]
    centre: Floats
    typical: Floats | None = None

    def starts(self, rng: np.random.Generator, noisy: bool) -> Iterator[dict[str, Any]]:
        """The system's parameters, the initial state, and a guess of sigma."""
        first, spread = self.filled[0], self._spread
        plain = len(first) == 2 and self._seen.all() and not self.system.discrete
        if self.system.log_linear:  # with errors, one species' effect may pass for another's
            for scatter in (0, *[0.3] * 7):
                slopes = rng.normal(np.eye(len(first)) / 2, scatter * spread[:, None] / spread)
                still = {"growth": 0.0, "B": slopes, "reference": np.exp(self.centre)}
                still |= dict.fromkeys(slope_names(self.system.order)[1:], 0.0)
                yield self._named(self.system.vector(still), first, spread / rng.uniform(1.5, 4))
            return
        if self.system.is_for_any_size:  # the counts' scatter may be noise, or errors
            for pace, share in ((0.1, 1.2), (0.5, 3)):
                vector = np.column_stack(
                    [np.full(len(first), pace / self.spacing), np.exp(self.centre)]
                )
                yield self._named(vector.ravel(), first, spread / share)
            return
        found = peaks(
            self.clock, self.logs[:, self.system.prey_first], self.spacing, 3 if noisy else 10
        )
        for trial in range(0 if self.system.conservative else 1 if plain else 8):
            vector = self._follow(found[trial % min(2, len(found))], rng, scatter=float(trial > 1))
            yield self._named(vector, first, spread / (3 if noisy else 1))
        found = found[: 0 if self.system.discrete else 10 if plain else 2]
        for rank, frequency in enumerate(found):
            # Only a system with more parameters than scales has a choice of shapes.
            for shape in range(1 if self.system.conservative or rank >= 4 else 3):
                vector, on_orbit = self._match(frequency, rng, scatter=float(shape > 0))
                if noisy:
                    yield self._named(vector, first, spread / 3)
                    continue
                vector = self._retime(vector, on_orbit, frequency)
                yield self._align(vector, on_orbit, frequency)
                if not self.system.conservative and rank < 4:  # a transient may fit the first lap
                    yield self._named(vector, first, spread)

    def with_stages(self) -> "Search":
        """The search for the unrolled system, whose stages are taken from the earlier counts.

        A delay that is to be estimated is put at a quarter of the counts' main period.
        """
        system, columns = self.system, list(self.logs.T)
        (frequency,) = peaks(self.clock, self.logs[:, system.prey_first], self.spacing, 1)
        known = [self.fixed.get(name, math.nan) for name in system.variables]
        for source, delay, position, length in system.stages:
            mean = float(np.nan_to_num(evaluate(delay, known), nan=math.pi / 2 / frequency))
            back = position if system.discrete else mean * position / length
            earlier = np.interp(self.clock - back, self.clock, self.filled[:, source])
            columns.append(earlier if self._seen[source] else self.logs[:, source])
        logs, centre = np.column_stack(columns), self.centre[system.sources]
        return replace(self, system=system.unrolled, logs=logs, centre=centre)

    @cached_property
    def _seen(self) -> Flags:
        return np.asarray(np.isfinite(self.logs).any(axis=0))

    @cached_property
    def filled(self) -> Floats:
        """The logs with straight lines across their gaps."""
        return np.column_stack(
            [
                np.interp(self.clock, self.clock[np.isfinite(column)], column[np.isfinite(column)])
                if seen
                else np.full(len(column), centre)
                for column, seen, centre in zip(self.logs.T, self._seen, self.centre, strict=True)
            ]
        )

    @cached_property
    def _spread(self) -> Floats:
        spread = np.full(len(self.centre), 0.5)
        spread[self._seen] = np.nanstd(self.logs[:, self._seen], axis=0)
        return spread

    @property
    def secants(self) -> tuple[Floats, Floats]:
        """The log populations between successive rows, and their slopes there."""
        logs = self.filled
        points = logs[:-1] if self.system.discrete else (logs[:-1] + logs[1:]) / 2
        return points, np.diff(logs, axis=0) / np.diff(self.clock)[:, None]

    def _follow(self, frequency: float, rng: np.random.Generator, scatter: float) -> Floats:
        """Parameters whose rates fit the slopes between successive rows."""
        (points, slopes), stride = self.secants, 1 + len(self.logs) // 300
        speed = np.where(self._seen, slopes.std(axis=0).clip(1e-3 * frequency), frequency)
        return self.matched(points[::stride], slopes[::stride], speed, frequency, rng, scatter)

    def _named(self, vector: Floats, log_state: Floats, sigma: Floats) -> dict[str, Any]:
        rates = self.system.layout.split(vector)
        return rates | {"initial_state": np.exp(log_state), "sigma": np.maximum(sigma, 1e-3)}

    def _match(
        self, frequency: float, rng: np.random.Generator, scatter: float
    ) -> tuple[Floats, Floats]:
        """Parameters whose rates fit an ellipse through the harmonic, and a point on it."""
        centre = self.centre
        waves = np.exp(-1j * frequency * self.clock)[:, None] * np.nan_to_num(self.logs - centre)
        waves = 2 * waves.sum(axis=0) / np.isfinite(self.logs).sum(axis=0).clip(1)
        radii = np.where(self._seen, np.maximum(np.abs(waves), 0.05), 0.5)
        # A predator lags its prey by a quarter turn. More species keep the lags that they show.
        lags = (
            np.array([0, math.tau / 4])[self.system.prey_first]
            if len(waves) == 2
            else np.angle(waves[0]) - np.angle(waves)
        )
        if not self._seen.all():
            ahead = np.arange(len(lags)) - self._seen.argmax()
            lags = np.where(self._seen, -np.angle(waves), 0) + ~self._seen * (
                ahead * math.tau / 4 - np.angle(waves[self._seen.argmax()])
            )
        angles = np.linspace(0, math.tau, 12, endpoint=False)[:, None] - lags
        ellipse, speed = centre + radii * np.cos(angles), frequency * radii
        vector = self.matched(ellipse, -speed * np.sin(angles), speed, frequency, rng, scatter)
        return vector, ellipse[0]

    def matched(
        self,
        points: Floats,
        slopes: Floats,
        speed: Floats,
        frequency: float,
        rng: np.random.Generator,
        scatter: float,
    ) -> Floats:
        """Gradient matching: parameters that give these `slopes`, to within a share of `speed`."""
        sizes = units_of(self.system) @ np.append(self.centre, math.log(frequency))
        sizes += np.log(self.system.typical if self.typical is None else self.typical)
        free = FreeCoordinates(self.system, sizes)
        anchor = free.usual() + scatter * rng.standard_normal(len(sizes))
        pull = np.full(len(anchor), 0.05)
        for index, value in free.of_values(self.fixed).items():
            anchor[index], pull[index] = value, 1e6

        def is_defined(at: Floats) -> Flags:
            """For each vector of parameters, whether the equations have a value at all points."""
            growth, _, by_each = self.system.rates(free.values(at)[..., None, :], points)
            return np.isfinite(growth.sum(axis=(-2, -1)) + by_each.sum(axis=(-3, -2, -1)))

        at = _defined_near(anchor, pull < 1, is_defined, rng)
        growth, _, by_parameters = self.system.rates(free.values(at), points)
        for _ in range(12):  # Gauss-Newton, with a bounded step
            if not np.isfinite(growth.sum() + by_parameters.sum()):
                break
            jacobian = (by_parameters / speed[..., None] * free.slopes(at)).reshape(-1, len(at))
            downhill = jacobian.T @ ((slopes - growth) / speed).ravel() + pull * (anchor - at)
            step = np.linalg.lstsq(jacobian.T @ jacobian + np.diag(pull), downhill)[0]
            step /= max(1, np.abs(step).max())
            while True:
                growth, _, by_parameters = self.system.rates(free.values(at + step), points)
                if np.isfinite(growth.sum() + by_parameters.sum()) or np.abs(step).max() <= 1e-4:
                    break
                step /= 2
            at = at + step
            if np.abs(step).max() < 0.01:
                break
        return free.values(at)

    def _solve(self, vector: Floats, log_state: Floats, times: Floats) -> Floats:
        return self.system.log_solutions(vector, log_state, times, 1e-5, 500 + 10 * len(times))

    def _retime(self, vector: Floats, log_state: Floats, frequency: float) -> Floats:
        laps = int(np.clip(self.clock[-1] * frequency / math.tau, 4, 40))
        times = np.arange(laps * _POINTS) * math.tau / frequency / _POINTS
        rise = np.diff(self._solve(vector, log_state, times)[:, 0])
        turns = np.flatnonzero((rise[:-1] > 0) & (rise[1:] <= 0))
        if len(turns) < 2:
            return vector
        crests = turns + rise[turns] / (rise[turns] - rise[turns + 1])
        return vector * (np.diff(crests).mean() / _POINTS) ** units_of(self.system)[:, -1]

    def _align(self, vector: Floats, log_state: Floats, frequency: float) -> dict[str, Any]:
        step = math.tau / frequency / _POINTS
        times = np.arange(0, self.clock[-1] + (_POINTS + 2) * step, step)
        path = self._solve(vector, log_state, times)
        rows = np.round(self.clock / step).astype(int) + np.arange(_POINTS)[:, None]
        errors = np.where(np.isnan(self.logs), 0, self.logs - path[rows])
        variances = (errors**2).sum(axis=1) / np.isfinite(self.logs).sum(axis=0).clip(1)
        variances[:, ~self._seen] = 1
        best = np.argmin(np.nan_to_num(variances.prod(axis=1), nan=np.inf))
        return self._named(vector, path[best], np.sqrt(variances[best]))


def _defined_near(
    anchor: Floats, is_free: Flags, is_defined: Callable[[Floats], Flags], rng: np.random.Generator
) -> Floats:
    """The point `anchor`, or a random one near it if the equations fail there.

    A logistic map, for one, has no positive next generation until K is above every count.
    """
    if is_defined(anchor):
        return anchor
    for spread in (1, 2, 4, 8):
        moves = spread * is_free * rng.standard_normal((_TRIES, len(anchor)))
        if len(moves := moves[is_defined(anchor + moves)]):
            return np.asarray(anchor + moves[np.linalg.norm(moves, axis=1).argmin()])
    return anchor
