"""Starting points for the mode search, made from the data alone.

The likelihood has a peak for every period at which the orbit keeps roughly in step with the counts,
and an optimiser cannot cross between them. So each peak of the periodogram gets its own starts.
Gradient matching gives the system the shape of that harmonic; then time is rescaled until the true,
nonlinear period agrees, and the start slides along the orbit until the phase does.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from predprey.arrays import Floats
from predprey.dynamics.system import System
from predprey.models.ode.parameters import units_of
from predprey.models.ode.spectrum import peaks

_POINTS = 24  # on each lap


@dataclass(frozen=True)
class Search:
    """`logs` is (row, species) with NaN for missing, at the times `clock`, which start from 0."""

    system: System
    clock: Floats
    logs: Floats
    spacing: float
    fixed: Mapping[str, float]

    def starts(self, rng: np.random.Generator, noisy: bool) -> Iterator[dict[str, Any]]:
        """The system's parameters, the initial state, and a guess of sigma."""
        first = np.array([column[np.isfinite(column)][0] for column in self.logs.T])
        found = peaks(self.clock, self.logs, self.spacing, 3 if noisy else 10)
        for rank, frequency in enumerate(found):
            # Only a system with more parameters than scales has a choice of shapes.
            for shape in range(1 if self.system.conservative or rank >= 4 else 3):
                vector, on_orbit = self._match(frequency, rng, scatter=float(shape > 0))
                if noisy:
                    yield self._named(vector, first, np.nanstd(self.logs, axis=0) / 3)
                    continue
                vector = self._retime(vector, on_orbit, frequency)
                yield self._align(vector, on_orbit, frequency)
                if not self.system.conservative and rank < 4:  # a transient may fit the first lap
                    yield self._named(vector, first, np.nanstd(self.logs, axis=0))

    def _named(self, vector: Floats, log_state: Floats, sigma: Floats) -> dict[str, Any]:
        rates = dict(zip(self.system.parameters, vector, strict=True))
        return rates | {"initial_state": np.exp(log_state), "sigma": np.maximum(sigma, 1e-3)}

    def _match(
        self, frequency: float, rng: np.random.Generator, scatter: float
    ) -> tuple[Floats, Floats]:
        """Parameters whose rates fit an ellipse through the harmonic, and a point on it."""
        centre = np.nanmean(self.logs, axis=0)
        waves = np.exp(-1j * frequency * self.clock)[:, None] * np.nan_to_num(self.logs - centre)
        waves = 2 * waves.sum(axis=0) / np.isfinite(self.logs).sum(axis=0)
        radii = np.maximum(np.abs(waves), 0.05)
        # A predator lags its prey by a quarter turn. More species keep the lags that they show.
        lags = (
            np.array([0, math.tau / 4]) if len(waves) == 2 else np.angle(waves[0]) - np.angle(waves)
        )
        angles = np.linspace(0, math.tau, 12, endpoint=False)[:, None] - lags
        ellipse, speed, slopes = centre + radii * np.cos(angles), frequency * radii, -np.sin(angles)
        anchor = units_of(self.system) @ np.append(centre, math.log(frequency))
        anchor += np.log(self.system.typical) + scatter * rng.standard_normal(len(anchor))
        pull = np.full(len(anchor), 0.05)
        for name, value in self.fixed.items():
            index = self.system.parameters.index(name)
            anchor[index], pull[index] = math.log(value), 1e6
        logs = anchor.copy()
        for _ in range(12):  # Gauss-Newton, with a bounded step
            growth, _, by_parameters = self.system.rates(np.exp(logs), ellipse)
            if not np.isfinite(growth.sum() + by_parameters.sum()):
                break
            jacobian = (by_parameters / speed[:, None] * np.exp(logs)).reshape(-1, len(logs))
            downhill = jacobian.T @ (slopes - growth / speed).ravel() + pull * (anchor - logs)
            step = np.linalg.lstsq(jacobian.T @ jacobian + np.diag(pull), downhill)[0]
            logs += step / max(1, np.abs(step).max())
            if np.abs(step).max() < 0.01:
                break
        return np.exp(logs), ellipse[0]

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
        variances = (errors**2).sum(axis=1) / np.isfinite(self.logs).sum(axis=0)
        best = np.argmin(np.nan_to_num(variances.prod(axis=1), nan=np.inf))
        return self._named(vector, path[best], np.sqrt(variances[best]))
