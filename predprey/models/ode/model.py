"""`OdeModel`: counts of species that follow a system of equations."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from predprey.arrays import Floats
from predprey.data.tables.checks import require_table
from predprey.data.tables.series import Series, times_after
from predprey.dynamics import stability
from predprey.dynamics.system import System
from predprey.errors import InputError, unknown_name
from predprey.files import PathLike
from predprey.models.base import Model
from predprey.models.coordinates import Chart
from predprey.models.draws import Draws, size_of, thinned
from predprey.models.families import NOISE
from predprey.models.interfaces import Derived, Finding, Likelihood
from predprey.models.ode import cycle, findings, gompertz, matching, scales, simulation
from predprey.models.ode import kappa as kappas
from predprey.models.ode.choosing_coordinates import equilibrium_chart, pace_chart
from predprey.models.ode.design import Design, detection_limits, table_of
from predprey.models.ode.first_counts import first_count_chart
from predprey.models.ode.generations import timing
from predprey.models.ode.parameters import DERIVED, is_zero, ode_parameters, settled, unused_entries
from predprey.models.ode.starts import Search
from predprey.models.parts.engine import Details, Engine
from predprey.models.parts.form import Form
from predprey.models.priors import checks
from predprey.models.priors.specs import Priors, is_fixed, of_entry

_CHOICES = {
    "errors": ("ou", "iid"),
    "sigma": ("per-species", "shared"),
    "zeros": ("censored", "missing"),
}
_SLACK = (0.4, 0.12, 0.04, 0.012)  # of the logs' spread, in each interval


class OdeModel(Model):
    """Log counts are the log of a system's solution plus errors (Nkurunziza, equations 2 to 5).

    Args:
        series: The counts, from `read_series` or `load_dataset`.
        system: A built-in one's name, such as "holling", a system file's path, or a `System`.
            A state that the series does not count is unobserved.
        errors: "ou" for an Ornstein-Uhlenbeck process, or "iid" for independent errors.
            The default is "ou", or "iid" with process noise.
        sigma: "per-species", or "shared" as in the paper.
        process_noise: Whether noise also drives the log populations. By default only "gompertz"
            has it.
        generation: For a map, the time that one takes. The default is the commonest gap.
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
        system: PathLike | System = "lotka-volterra",
        *,
        errors: str | None = None,
        sigma: str = "per-species",
        process_noise: bool | None = None,
        generation: float | None = None,
        kappa: Any = "constant",
        zeros: str = "censored",
        detection_limit: Any = None,
        priors: Priors = None,
    ) -> None:
        require_table(series, Series, "OdeModel")
        self.system = matching.system_for(series, system)
        process_noise = self.system.log_linear if process_noise is None else process_noise
        choices = {
            "errors": errors or ("iid" if process_noise else "ou"),
            "sigma": sigma,
            "zeros": zeros,
        }
        for option, choice in choices.items():
            if choice not in _CHOICES[option]:
                raise unknown_name(f"value of {option}", choice, _CHOICES[option])
        series = matching.aligned(series, self.system)
        positive = series.with_counts(np.where(series.counts == 0, np.nan, series.counts))
        for own in [series, positive][: 1 + (zeros == "missing")]:
            # A built-in pair needs both species counted.
            (own if self.system.is_built_in else own.seen()).require_fittable()
        if (positive.hidden & ~series.hidden).any():
            raise InputError("A species is zero in every row. Leave it out, or empty its column.")
        kappa = kappas.checked(kappa, series.time, series.labels.origin)
        self.data = series.counted()
        self.options = {
            **choices,
            "system": self.system.to_dict(),
            "process_noise": bool(process_noise),
            "kappa": kappa if isinstance(kappa, str) else kappas.checked(kappa, self.data.time),
            "detection_limit": detection_limits(series, detection_limit),
        }
        self.options |= timing(self.data, self.system, self.options["kappa"], generation)
        self._choose_priors(checks.read(priors))
        cosine = self.options["kappa"] == "cosine"
        self.engine = Engine(Form(self.system, bool(process_noise), choices["errors"], cosine))

    def _choose_priors(self, given: Mapping[str, Any]) -> None:
        """The defaults for an unobserved state follow what the user's own priors say of it."""
        self._anchors: scales.Anchors = {}
        self.parameters = ode_parameters(self.data, self.system, self.options, self._scales)
        self._set_priors(given)
        if self.data.hidden.any():
            self._anchors = scales.anchors_in(self.prior_draws(200, 0), self.system)
            self.parameters = ode_parameters(self.data, self.system, self.options, self._scales)
            self._set_priors(given)
        self.priors = settled(self.data, self.parameters, self.priors)

    @property
    def _scales(self) -> Floats:
        return scales.log_scales(self.data, self.system, self._anchors)

    def with_data(self, data: Series) -> Self:
        return super().with_data(matching.aligned(data, self.system))

    @cached_property
    def design(self) -> Design:
        exact = is_zero(self.priors["sigma"], len(self.system.states))
        return Design.of(self.data, self.engine.form, self.options, exact)

    @property
    def name(self) -> str:
        """As `compare` and an ensemble take it."""
        noisy = self.options["process_noise"] and not self.system.log_linear
        return self.system.name + NOISE * noisy

    @property
    def title(self) -> str:
        errors = {"ou": "OU errors", "iid": "independent errors"}[self.options["errors"]]
        noise = " and process noise" if self.options["process_noise"] else ""
        if is_zero(self.priors["sigma"], len(self.system.states)).all():
            errors = "exact counts"
        return f"{self.system.name.title()} model with {errors}{noise}"

    @property
    def meanings(self) -> dict[str, str]:
        return super().meanings | DERIVED | (gompertz.MEASURES if self.system.log_linear else {})

    @property
    def unused(self) -> set[str]:
        unused = unused_entries(self.data, self.parameters)
        labels = {f"{name}[{entry}]" for name, entries in unused.items() for entry in entries}
        return labels | {name for name, entries in unused.items() if not entries}

    @property
    def equations(self) -> list[str]:
        if self.system.log_linear:
            return ["next x = growth + B x, where x = log(population / reference)"]
        return self.system.written()

    @property
    def latent_size(self) -> int:
        return int(self.design.censored.sum())

    @property
    def likelihood(self) -> Likelihood:
        draw = partial(simulation.draw_observed, self.engine)
        return Likelihood("log_count", self.engine.likelihood, self.design.data, draw)

    @property
    def relaxations(self) -> list[Likelihood]:
        # Two counted species that flow have starts for each period, and need none.
        plain = len(self.system.states) == 2 and not (
            self.system.discrete or self.data.hidden.any()
        )
        if plain or self.options["process_noise"]:
            return []
        routine = Engine(replace(self.engine.form, relaxed=True)).likelihood
        spread = np.nanstd(self.design.log_counts[:, ~self.data.hidden], axis=0).mean()
        size = spread / np.sqrt(self.data.spacing / self.options.get("generation", 1))
        return [
            self.likelihood._replace(routine=routine, data=self.design.relaxed(share * size))
            for share in _SLACK
        ]

    def theta(self, values: Mapping[str, Any]) -> list[Any]:
        rates = [values[name] for name in self.system.layout.shapes]
        _, *others = self.engine.form.parameters.shapes.items()
        return rates + [values[name] * np.ones(shape) for name, shape in others if np.prod(shape)]

    def _add_deterministics(self, values: Mapping[str, Any]) -> None:
        if "ou_rate" in values:
            spacing = pm.Data("spacing", np.array(self.data.spacing))
            pm.Deterministic("phi", pt.exp(-values["ou_rate"] * spacing))
        if {"beta", "gamma", "delta"} <= set(self.system.parameters) and (
            self.system.is_built_in or len(self.system.states) == 2
        ):
            pm.Deterministic("conversion_efficiency", values["gamma"] / values["beta"])

    def starts(self, rng: np.random.Generator) -> list[dict[str, Any]]:
        fixed = {
            name: self.priors[name]
            for name in self.system.layout.shapes
            if isinstance(self.priors[name], float)
        }
        logs, spacing, noisy = (
            self.design.log_counts,
            self.data.spacing,
            self.options["process_noise"],
        )
        step = spacing / self.options.get("generation", 1)
        search = Search(self.system, self.design.clock, logs, step, fixed, self._scales[:-1])
        starts = []
        for start in search.starts(rng, noisy):
            start |= {
                "ou_rate": 0.7 / spacing,
                "rho": 0.0,
                "process_sigma": start["sigma"] / step**0.5,
            }
            if self.options["sigma"] == "shared":
                start["sigma"] = start["sigma"].mean()
            starts.append(start)
        if self.options["kappa"] == "cosine":
            return kappas.cosine_starts(
                starts, self.data.time, logs[:, self.system.prey_first], spacing, self.priors
            )
        return starts

    def chart(self, mode: Floats, factor: Floats) -> Chart | None:
        dynamics = None if self.system.log_linear else self._dynamics_chart(mode, factor)
        if not self.options["process_noise"]:
            return dynamics
        first = np.where(self.design.censored[0], np.nan, self.design.log_counts[0])
        start = first_count_chart(self.parameters, self.priors, first)
        return start.after(dynamics) if start else dynamics

    def _dynamics_chart(self, mode: Floats, factor: Floats) -> Chart | None:
        priors = [self.priors[name] for name in self.system.parameters]
        priors += [
            of_entry(self.priors["initial_state"], s) for s in range(len(self.system.states))
        ]
        orbit = (
            None
            if self.options["process_noise"] or self.system.discrete
            else (np.ptp(self.data.time), 10 * self.design.tolerance)
        )
        chart = equilibrium_chart(self.system, priors, self._centre, mode, factor, orbit)
        if orbit and len(self.system.states) > 2:
            pace = pace_chart(self.system, priors, mode, *orbit)
            return pace.after(chart) if pace else chart
        return chart

    @property
    def _centre(self) -> Floats:
        return np.exp(self._scales[:-1])

    def _vectors(self, draws: Draws) -> Floats:
        return self.system.layout.pack((size_of(draws),), draws)

    def derive(self, draws: Draws, rng: np.random.Generator) -> Derived:
        vectors = self._vectors(draws)
        points = stability.coexistence(self.system, vectors, self._centre)
        states = None if self.options["process_noise"] else draws["initial_state"]
        period = cycle.periods(self.system, vectors, points, states, np.ptp(self.data.time))
        period = period * self.options.get("generation", 1)
        derived = {"period": ((), period), "equilibrium": (("species",), points)}
        if self.system.log_linear:
            derived |= {name: ((), own) for name, own in gompertz.measures(draws).items()}
        elif not self.system.conservative:
            cycles = stability.limit_cycles(self.system, vectors, points)
            derived["limit_cycle"] = (), cycles.astype(float)
        return derived

    def stability(self, draws: Draws) -> pd.DataFrame:
        """For each of `fit.draws`, the equilibrium and the motion near it, as in `equilibria`."""
        table = cycle.stability_table(self.system, self._vectors(draws), draws)
        return table.assign(period=table["period"] * self.options.get("generation", 1))

    def tables(self, draws: Draws, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
        few = thinned(draws, min(1000, max(100, 200_000 // len(self.data))))
        with np.errstate(divide="ignore"):
            usual = np.log(self.states(few, rng, filtered=True)).mean(axis=1)
        effects = cycle.effects_table(self.system, self._vectors(few), usual)
        tables = {"Who affects whom, at the populations' usual sizes": effects}
        if self.system.conservative:
            return tables
        kinds = self.stability(draws)[["kind", "limit_cycle"]].value_counts(normalize=True)
        return tables | {"Stability of the equilibrium": kinds.rename("probability").reset_index()}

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
        table = table_of(self.engine.form, self.options, self.data.time[0], time)
        logs, errors = self.engine.simulate(table, self._rows(draws), rng, *start)
        return logs, np.where(self.data.hidden, 0.0, errors)

    @property
    def _limits(self) -> Floats:
        """Simulated counts show zeros only for a species whose own counts do."""
        return np.where(self.design.censored.any(axis=0), self.options["detection_limit"], 0.0)

    def replicate(self, draws: Draws, rng: np.random.Generator) -> Floats:
        counts = np.exp(np.add(*self._paths(draws, self.data.time, rng)))
        return np.where(self.design.counted, np.where(counts < self._limits, 0, counts), np.nan)

    def simulate(self, parameters: Mapping[str, Any], seed: Any = None) -> Series:
        known = {name: prior for name, prior in self.priors.items() if is_fixed(prior)}
        known |= {p.name: parameters[p.name] for p in self.parameters if p.name in parameters}
        series = simulation.simulate_series(
            known,
            self.data.time,
            system=self.system,
            generation=self.options.get("generation"),
            kappa=self.options["kappa"],
            detection_limit=self._limits,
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
        if not (noisy or self.system.discrete):
            time = np.linspace(time[0], time[-1], max(len(time), min(6 * len(time) + 100, 2000)))
        logs, errors = self._paths(draws, time, rng)
        populations = self.states(draws, rng) if noisy else np.exp(logs)
        return time, populations, populations * np.exp(errors)

    def future_times(self, horizon: int) -> Floats:
        step = self.options.get("generation", self.data.spacing)
        return times_after(self.data.time, step, horizon, self.data.labels)

    def forecast(self, draws: Draws, horizon: int, rng: np.random.Generator) -> Floats:
        return self.forecast_at(draws, self.future_times(horizon), rng)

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
        if self.data.hidden.any():
            found += findings.loose(scales.loose_scales(self.data, self.system, self._anchors))
        found += findings.stability(self.data, self.system, draws)
        if not self.options["process_noise"]:
            residuals = self.residuals(thinned(draws, 20), np.random.default_rng(0))
            order = self.system.prey_first
            logs = self.design.log_counts[:, order]
            found += findings.drift(self.data, logs, residuals[..., order])
        return found
