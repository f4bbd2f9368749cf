"""`OdeModel`: counts of species that follow a system of equations."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from predprey.arrays import Floats
from predprey.data.tables.checks import require_table
from predprey.data.tables.series import Series
from predprey.dynamics import stability
from predprey.dynamics.system import System, get_system
from predprey.errors import InputError, unknown_name
from predprey.models.base import Model
from predprey.models.coordinates import Chart
from predprey.models.draws import Draws, size_of, thinned
from predprey.models.interfaces import Derived, Finding, Likelihood
from predprey.models.ode import cycle, findings, simulation
from predprey.models.ode import kappa as kappas
from predprey.models.ode.choosing_coordinates import equilibrium_chart
from predprey.models.ode.design import Design, detection_limits, table_of
from predprey.models.ode.parameters import DERIVED, log_scales, ode_parameters
from predprey.models.ode.starts import Search
from predprey.models.parts.engine import Details, Engine
from predprey.models.parts.form import Form
from predprey.models.priors.specs import Priors, is_fixed, of_entry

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
        require_table(series, Series, "OdeModel")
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
            series.with_counts(
                np.where(series.counts == 0, np.nan, series.counts)
            ).require_fittable()
        self.system = System.from_dict(system) if isinstance(system, dict) else get_system(system)
        if series.species != self.system.states:
            raise InputError(
                f"The {self.system.name} system has the states {', '.join(self.system.states)}, "
                f"but the series counts {', '.join(series.species)}."
            )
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
        cosine = self.options["kappa"] == "cosine"
        self.engine = Engine(Form(self.system, bool(process_noise), choices["errors"], cosine))

    @cached_property
    def design(self) -> Design:
        return Design.of(self.data, self.engine.form, self.options)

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

    @property
    def likelihood(self) -> Likelihood:
        draw = partial(simulation.draw_observed, self.engine)
        return Likelihood("log_count", self.engine.likelihood, self.design.data, draw)

    def theta(self, values: Mapping[str, Any]) -> list[Any]:
        rates = [values[name] for name in self.system.parameters]
        _, *others = self.engine.form.parameters.shapes.items()
        return rates + [values[name] * np.ones(shape) for name, shape in others if np.prod(shape)]

    def _add_deterministics(self, values: Mapping[str, Any]) -> None:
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
        search = Search(self.system, self.design.clock, logs, spacing, fixed)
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
        priors = [self.priors[name] for name in self.system.parameters]
        priors += [
            of_entry(self.priors["initial_state"], s) for s in range(len(self.system.states))
        ]
        orbit = (
            None
            if self.options["process_noise"]
            else (np.ptp(self.data.time), 10 * self.design.tolerance)
        )
        return equilibrium_chart(self.system, priors, self._centre, mode, factor, orbit)

    @property
    def _centre(self) -> Floats:
        return np.exp(log_scales(self.data)[:-1])

    def _vectors(self, draws: Draws) -> Floats:
        return np.column_stack([draws[name] for name in self.system.parameters])

    def derive(self, draws: Draws, rng: np.random.Generator) -> Derived:
        vectors = self._vectors(draws)
        points = stability.coexistence(self.system, vectors, self._centre)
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

    def _rows(self, draws: Draws) -> Floats:
        """The passes' row of parameters for each draw."""
        count, layout = size_of(draws), self.engine.form.parameters
        values = {"rho": np.zeros(count), **draws, "rates": self._vectors(draws)}
        shaped = {
            name: values[name].reshape(count, *[-1] * len(shape))
            for name, shape in layout.shapes.items()
        }
        return layout.pack((count,), shaped)

    def _details(self, draws: Draws, keep: Callable[[Details], Floats]) -> Floats:
        # Zeros that the draws never saw, such as later ones, get latents from their prior.
        count, zeros = size_of(draws), self.latent_size
        known = draws.get(self.latent, np.empty((count, 0)))[:, :zeros]
        fresh = np.random.default_rng(0).standard_normal((count, zeros - known.shape[1]))
        return self.engine.details(
            self.design.data, np.hstack([self._rows(draws), known, fresh]), keep
        )

    def log_likelihood(self, draws: Draws) -> Floats:
        terms = self._details(draws, lambda details: details["term"])
        return np.where(np.isnan(terms), -np.inf, terms)

    def residuals(self, draws: Draws, rng: np.random.Generator) -> Floats:
        return self._details(
            draws, lambda details: details["score"] / np.sqrt(details["curvature"])
        )

    def _paths(
        self, draws: Draws, time: Floats, rng: np.random.Generator, *start: Floats
    ) -> tuple[Floats, Floats]:
        """Log populations and errors, from the initial state or from a `start` at `time[0]`."""
        table = table_of(self.engine.form, self.options["kappa"], self.data.time[0], time)
        return self.engine.simulate(table, self._rows(draws), rng, *start)

    def replicate(self, draws: Draws, rng: np.random.Generator) -> Floats:
        counts = np.exp(np.add(*self._paths(draws, self.data.time, rng)))
        # Replicates show zeros only for a species whose own counts do.
        limits = np.where(self.design.censored.any(axis=0), self.options["detection_limit"], 0.0)
        return np.where(self.design.counted, np.where(counts < limits, 0, counts), np.nan)

    def simulate(self, parameters: Mapping[str, Any], seed: Any = None) -> Series:
        known = {name: prior for name, prior in self.priors.items() if is_fixed(prior)}
        known |= {p.name: parameters[p.name] for p in self.parameters if p.name in parameters}
        limits = np.where(self.design.censored.any(axis=0), self.options["detection_limit"], 0.0)
        series = simulation.simulate_series(
            known,
            self.data.time,
            system=self.system,
            kappa=self.options["kappa"],
            detection_limit=limits,
            seed=seed,
        )
        return self.data.with_counts(np.where(self.design.counted, series.counts, np.nan))

    def states(self, draws: Draws, rng: np.random.Generator, filtered: bool = False) -> Floats:
        def logs(details: Details) -> Floats:
            if not self.options["process_noise"]:
                return details["exact"]
            belief = (
                (details["mean"], details["covariance"])
                if filtered
                else self.engine.smooth(details)
            )
            return self.engine.draw_state(details["exact"], *belief, rng)[0]

        return np.exp(self._details(draws, logs))

    def fitted(self, draws: Draws, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
        time, noisy = self.data.time, self.options["process_noise"]
        if not noisy:
            time = np.linspace(time[0], time[-1], max(len(time), min(6 * len(time) + 100, 2000)))
        logs, errors = self._paths(draws, time, rng)
        populations = self.states(draws, rng) if noisy else np.exp(logs)
        return time, populations, populations * np.exp(errors)

    def forecast(self, draws: Draws, horizon: int, rng: np.random.Generator) -> Floats:
        return self.forecast_at(draws, self.data.future_times(horizon), rng)

    def forecast_at(self, draws: Draws, times: Floats, rng: np.random.Generator) -> Floats:
        """Counts at any later times, continuing the populations and errors from the last row."""

        def last(details: Details) -> Floats:
            exact, mean, spread = (details[x][:, -1] for x in ("exact", "mean", "covariance"))
            return np.stack(self.engine.draw_state(exact, mean, spread, rng), axis=1)

        start = np.moveaxis(self._details(draws, last), 1, 0)
        return np.exp(
            np.add(*self._paths(draws, np.append(self.data.time[-1], times), rng, *start))
        )[:, 1:]

    def isoclines(self, draws: Draws, grid: Floats) -> list[tuple[int, Floats]]:
        # The prey's isocline is a height over the prey's axis, and the predator's may be vertical.
        vectors, centre = self._vectors(draws), np.median(grid, axis=0)
        return [
            (s, stability.zero_growth(self.system, vectors, s, s, grid[:, s], centre[1 - s]))
            for s in range(2 * (len(self.system.states) == 2))
        ]

    def findings(self, draws: Draws) -> list[Finding]:
        found = [*findings.assumptions(self.data, self.system, self.options)]
        found += findings.stability(self.data, self.system, draws)
        if not self.options["process_noise"]:
            residuals = self.residuals(thinned(draws, 20), np.random.default_rng(0))
            found += findings.drift(self.data, self.design.log_counts, residuals)
        return found
