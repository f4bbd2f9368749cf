"""`OdeModel`: counts of two species that follow a system of differential equations."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from predprey.arrays import Floats
from predprey.data.tables.series import Series
from predprey.dynamics import System, get_system, stability
from predprey.errors import InputError, unknown_name
from predprey.models.base import Chart, Draws, Finding, Model, size_of
from predprey.models.kernel import Kernel
from predprey.models.ode import cycle, deterministic, filtering, findings, simulation
from predprey.models.ode import kappa as kappas
from predprey.models.ode.chart import equilibrium_chart
from predprey.models.ode.design import Design, detection_limits
from predprey.models.ode.laps import with_laps
from predprey.models.ode.layout import CLOCK, INNOVATION, LOG_LIKELIHOOD, TOLERANCE
from predprey.models.ode.parameters import DERIVED, log_scales, ode_parameters
from predprey.models.ode.starts import Search
from predprey.models.op import observe, pack
from predprey.models.priors import Priors, is_logged

_CHOICES = {
    "errors": ("ou", "iid"),
    "sigma": ("per-species", "shared"),
    "zeros": ("censored", "missing"),
}


class OdeModel(Model):
    """Log counts are the log of a system's solution plus errors (Nkurunziza, equations 2 to 5).

    Args:
        series: The counts, from `read_series` or `load_dataset`.
        system: "lotka-volterra", "self-limited", "holling", "hanski", "arditi", or a `System`.
        errors: "ou" for a bivariate Ornstein-Uhlenbeck process, or "iid" for independent errors.
            The default is "ou", or "iid" with process noise.
        sigma: "per-species", or "shared" as in the paper.
        process_noise: Whether noise also drives the log populations.
        kappa: A factor on all rates: "constant", "cosine", one positive number for each row, or a
            pandas Series indexed by time.
        zeros: "censored" if a zero means fewer than the detection limit, or "missing".
        detection_limit: One number or one for each species. The default is half of each species'
            smallest positive count.
        priors: Replacements for default priors, as a mapping or the path of a TOML file.
    """

    family = "ode"
    table_type = Series
    latent = "below_limit"

    def __init__(
        self,
        series: Series,
        system: str | System = "lotka-volterra",
        *,
        errors: str | None = None,
        sigma: str = "per-species",
        process_noise: bool = False,
        kappa: Any = "constant",
        zeros: str = "censored",
        detection_limit: Any = None,
        priors: Priors = None,
    ) -> None:
        if not isinstance(series, Series):
            raise InputError(
                f"OdeModel takes a Series, not a {type(series).__name__}. Use read_series."
            )
        choices = {
            "errors": errors or ("iid" if process_noise else "ou"),
            "sigma": sigma,
            "zeros": zeros,
        }
        for option, choice in choices.items():
            if choice not in _CHOICES[option]:
                raise unknown_name(f"value of {option}", choice, _CHOICES[option])
        series.require_fittable()
        if zeros == "missing":
            Series(
                series.time, *np.where(series.counts == 0, np.nan, series.counts).T
            ).require_fittable()
        self.system = System.from_dict(system) if isinstance(system, dict) else get_system(system)
        kappa = kappas.checked(kappa, series.time, series.labels.origin)
        self.data = series.counted()
        self.options = {
            **choices,
            "system": self.system.to_dict(),
            "process_noise": bool(process_noise),
            "kappa": kappa if isinstance(kappa, str) else kappas.checked(kappa, self.data.time),
            "detection_limit": detection_limits(series, detection_limit),
        }
        self.parameters = ode_parameters(self.data, self.system, self.options)
        self._set_priors(priors)
        self.kernel = Kernel.of(
            (filtering if process_noise else deterministic).likelihood, self.system
        )

    @cached_property
    def design(self) -> Design:
        return Design.of(self.data, self.system, self.options)

    @property
    def title(self) -> str:
        errors = {"ou": "OU errors", "iid": "independent errors"}[self.options["errors"]]
        noise = " and process noise" if self.options["process_noise"] else ""
        return f"{self.system.name.title()} model with {errors}{noise}"

    @property
    def meanings(self) -> dict[str, str]:
        return (
            super().meanings
            | DERIVED
            | {"limit_cycle": "1 where the equilibrium repels onto a cycle"}
        )

    @property
    def latent_size(self) -> int:
        return int(self.design.censored.sum())

    def _theta(self, values: Mapping[str, Any]) -> list[Any]:
        """The pieces of the kernels' `theta`; a shared sigma stands twice."""
        twice = "sigma" if self.options["sigma"] == "shared" else None
        names = [p.name for p in self.parameters for _ in range(1 + (p.name == twice))]
        return [values[name] for name in (*names, self.latent)]

    def _build(self, values: Mapping[str, Any]) -> None:
        draw = partial(simulation.draw_observed, self.system, self.options["process_noise"])
        observe("log_count", self.kernel, pack(*self._theta(values)), self.design.arrays, draw)
        if "ou_rate" in values:
            spacing = pm.Data("spacing", np.array(self.data.spacing))
            pm.Deterministic("phi", pt.exp(-values["ou_rate"] * spacing))
        if {"beta", "gamma", "delta"} <= set(self.system.parameters):
            pm.Deterministic("conversion_efficiency", values["gamma"] / values["beta"])

    def starts(self, rng: np.random.Generator) -> list[dict[str, Any]]:
        fixed = {
            name: self.priors[name]
            for name in self.system.parameters
            if isinstance(self.priors[name], float)
        }
        logs, spacing, noisy = (
            self.design.log_counts,
            self.data.spacing,
            self.options["process_noise"],
        )
        search = Search(self.system, self.design.table[:, CLOCK], logs, spacing, fixed)
        starts = []
        for start in search.starts(rng, noisy):
            start |= {
                "ou_rate": 0.7 / spacing,
                "rho": 0.0,
                "process_sigma": start["sigma"] / spacing**0.5,
            }
            if self.options["sigma"] == "shared":
                start["sigma"] = start["sigma"].mean()
            starts.append(start)
        if self.options["kappa"] == "cosine":
            return kappas.cosine_starts(starts, self.data.time, logs, spacing, self.priors)
        return starts

    def chart(self, mode: Floats, factor: Floats) -> Chart | None:
        if not all(is_logged(self.priors[name]) for name in self.system.parameters):
            return None
        chart = equilibrium_chart(self.system, log_scales(self.data)[:2], mode, factor)
        if (
            not chart
            or self.options["process_noise"]
            or not is_logged(self.priors["initial_state"])
        ):
            return chart
        return with_laps(chart, mode, np.ptp(self.data.time), 10 * self.design.settings[TOLERANCE])

    def _vectors(self, draws: Draws) -> Floats:
        return np.column_stack([draws[name] for name in self.system.parameters])

    def derive(
        self, draws: Draws, rng: np.random.Generator
    ) -> dict[str, tuple[tuple[str, ...], Floats]]:
        vectors, centre = self._vectors(draws), np.exp(log_scales(self.data)[:2])
        points = stability.coexistence(self.system, vectors, centre)
        states = None if self.options["process_noise"] else draws["initial_state"]
        period = cycle.periods(self.system, vectors, points, states, np.ptp(self.data.time))
        derived = {"period": ((), period), "equilibrium": (("species",), points)}
        if not self.system.conservative:
            cycles = stability.limit_cycles(self.system, vectors, points)
            derived["limit_cycle"] = (), cycles.astype(float)
        return derived

    def stability(self, draws: Draws) -> pd.DataFrame:
        """For each of `fit.draws`, the equilibrium and the motion near it, as in `equilibria`."""
        return cycle.stability_table(self.system, self._vectors(draws), draws)

    def tables(self, draws: Draws, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
        if self.system.conservative:
            return {}
        kinds = self.stability(draws)[["kind", "limit_cycle"]].value_counts(normalize=True)
        return {"Stability of the equilibrium": kinds.rename("probability").reset_index()}

    @property
    def observed(self) -> tuple[Floats, Floats]:
        return self.data.time, np.where(self.design.counted, self.data.counts, np.nan)

    def _details(self, draws: Draws, keep: Callable[[Floats], Floats]) -> Floats:
        """What `keep` takes from the kernel's details, for each draw."""
        # Zeros that the draws never saw, such as later ones, get latents from their prior.
        count, zeros = size_of(draws), self.latent_size
        known = draws.get(self.latent, np.empty((count, 0)))[:, :zeros]
        fresh = np.random.default_rng(0).standard_normal((count, zeros - known.shape[1]))
        thetas = np.column_stack(self._theta({**draws, self.latent: np.hstack([known, fresh])}))
        arrays, kernel = self.design.arrays, self.kernel
        return np.array(
            [keep(kernel.function(kernel.entries, theta, *arrays)[2]).copy() for theta in thetas]
        )

    def log_likelihood(self, draws: Draws) -> Floats:
        terms = self._details(draws, lambda details: details[:, LOG_LIKELIHOOD])
        return np.where(np.isnan(terms), -np.inf, terms)

    def residuals(self, draws: Draws, rng: np.random.Generator) -> Floats:
        return self._details(draws, lambda details: details[:, INNOVATION : INNOVATION + 2])

    def _log_paths(
        self, draws: Draws, starts: Floats, time: Floats, rng: np.random.Generator
    ) -> Floats:
        paths, kappa = np.empty((len(starts), len(time), 2)), self.options["kappa"]
        clock = None
        for row, start in enumerate(starts):
            values = {p.name: draws[p.name][row] for p in self.parameters}
            if clock is None or kappa == "cosine":
                clock = kappas.clock(kappa, values, self.data.time[0], time)
            paths[row] = simulation.log_populations(self.system, values, start, time, clock, rng)
        return paths

    def _censoring_limit(self) -> Floats:
        """Replicates show zeros only for a species whose own counts do."""
        return np.where(self.design.censored.any(axis=0), self.options["detection_limit"], 0.0)

    def replicate(self, draws: Draws, rng: np.random.Generator) -> Floats:
        logs = self._log_paths(draws, draws["initial_state"], self.data.time, rng)
        counts = np.exp(logs + simulation.log_errors(draws, self.data.time, rng))
        return np.where(
            self.design.counted, np.where(counts < self._censoring_limit(), 0, counts), np.nan
        )

    def simulate(self, parameters: Mapping[str, Any], seed: Any = None) -> Series:
        known = {
            name: prior for name, prior in self.priors.items() if not isinstance(prior, Mapping)
        }
        known |= {p.name: parameters[p.name] for p in self.parameters if p.name in parameters}
        series = simulation.simulate_series(
            known,
            self.data.time,
            system=self.system,
            kappa=self.options["kappa"],
            detection_limit=self._censoring_limit(),
            seed=seed,
        )
        prey, predator = np.where(self.design.counted, series.counts, np.nan).T
        return replace(self.data, prey=prey, predator=predator)

    def states(self, draws: Draws, rng: np.random.Generator, filtered: bool = False) -> Floats:
        if not self.options["process_noise"]:
            return np.exp(self._log_paths(draws, draws["initial_state"], self.data.time, rng))
        tape = self._details(draws, lambda details: details)
        means, covariances = filtering.moments(tape) if filtered else filtering.smooth(tape)
        return np.exp(simulation.gaussian(means[..., :2], covariances[..., :2, :2], rng))

    def fitted(self, draws: Draws, rng: np.random.Generator) -> tuple[Floats, Floats]:
        time = self.data.time
        if self.options["process_noise"]:
            return time, self.states(draws, rng)
        grid = np.linspace(time[0], time[-1], max(len(time), min(6 * len(time) + 100, 2000)))
        return grid, np.exp(self._log_paths(draws, draws["initial_state"], grid, rng))

    def with_errors(
        self, draws: Draws, time: Floats, populations: Floats, rng: np.random.Generator
    ) -> Floats:
        return populations * np.exp(simulation.log_errors(draws, time, rng))

    def forecast(self, draws: Draws, horizon: int, rng: np.random.Generator) -> Floats:
        return self.forecast_at(draws, self.data.future_times(horizon), rng)

    def forecast_at(self, draws: Draws, times: Floats, rng: np.random.Generator) -> Floats:
        """Counts at any later times, continuing the populations and errors from the last row."""
        last, time = (
            self._details(draws, lambda details: details[-1]),
            np.append(self.data.time[-1], times),
        )
        if self.options["process_noise"]:
            state = simulation.gaussian(*filtering.moments(last), rng)
            logs, errors = self._log_paths(draws, np.exp(state[:, :2]), time, rng), state[:, 2:]
        else:
            logs = self._log_paths(
                draws, draws["initial_state"], np.append(self.data.time[0], time), rng
            )[:, 1:]
            mean, variance = (
                last[:, at : at + 2] for at in (deterministic.MEAN, deterministic.VARIANCE)
            )
            errors = rng.normal(mean, np.sqrt(variance)) * draws["sigma"].reshape(len(last), -1)
        return np.exp(logs + simulation.log_errors(draws, time, rng, errors))[:, 1:]

    def isoclines(self, draws: Draws, grid: Floats) -> list[tuple[int, Floats]]:
        # The prey's isocline is a height over the prey's axis, and the predator's may be vertical.
        vectors, centre = self._vectors(draws), np.median(grid, axis=0)
        return [
            (s, stability.zero_growth(self.system, vectors, s, s, grid[:, s], centre[1 - s]))
            for s in range(2)
        ]

    def findings(self, draws: Draws) -> list[Finding]:
        return [
            *findings.assumptions(self),
            *findings.stability(self, draws),
            *findings.drift(self, draws),
        ]
