"""`BranchingModel`: exact counts of predators and prey, generation by generation."""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from predprey.arrays import Floats
from predprey.compiler.coordinates import Transform
from predprey.compiler.routine import Routine
from predprey.data import GenerationTable, check_horizon
from predprey.data.tables.generations import LAWS
from predprey.errors import InputError
from predprey.models.base import Model
from predprey.models.branching import extinction, findings, moments, simulation
from predprey.models.branching.coordinates import mean_transform
from predprey.models.branching.laws import BranchingLaw, Form
from predprey.models.branching.likelihood import ADDED, LAW, ROUTINE, likelihood_sizes
from predprey.models.branching.parameters import MEANS, check_priors, law_parameters
from predprey.models.branching.steps import PREDATOR_OFFSPRING, PREY_OFFSPRING, Steps, ages
from predprey.models.branching.support import check_computable, check_possible
from predprey.models.branching.terms import Terms, draw_observed
from predprey.models.draws import Draws, size_of
from predprey.models.interfaces import Finding, GraphNames, Guidance, Likelihood
from predprey.models.priors.specs import Priors

_AHEAD = (1, 2, 3, 5, 10, 20, 50, 100)  # generations in the report's table of extinction
_OUTLOOK = 20


class BranchingModel(Model, Guidance):
    """Shimada and Fujimagari's predator-prey branching process.

    The predators X_n are a Galton-Watson process. Those of generation n eat U_n prey in all, which
    leaves Y_n = max(offspring of the Y_{n-1} prey - U_n, 0). Each law is "poisson", "geometric",
    "negative-binomial", or "free:k" (or just k) for any law on 0..k; "free" takes k from the
    table's frequencies.

    Args:
        table: The counts, from `read_generations` or `simulate_generations`.
        predator_offspring: The law of one predator's offspring, with mean μ.
        prey_offspring: The law of one prey's offspring, with mean m.
        consumption: The law of the prey that one predator eats, with mean α.
        priors: Replacements for default priors, as a mapping or the path of a TOML file.
    """

    family = "branching"
    can_die_out = True
    table_type = GenerationTable
    graph_names = GraphNames("BranchingTotals", "individuals_in_totals", "law_kinds")

    def __init__(
        self,
        table: GenerationTable,
        *,
        predator_offspring: str | int = "poisson",
        prey_offspring: str | int = "poisson",
        consumption: str | int = "poisson",
        priors: Priors = None,
    ) -> None:
        self.data = table
        if not self.steps.individuals.any():
            raise InputError(
                "The table has no step from one living generation to the next. Give at least two "
                "successive generations of one lineage."
            )
        most = {law: max(counts.shape[1] - 1, 1) for law, counts in table.frequencies.items()}
        options = zip(LAWS, (predator_offspring, prey_offspring, consumption), strict=True)
        self.forms = [Form.parse(law, option, most.get(law)) for law, option in options]
        self.options = {form.name: str(form) for form in self.forms}
        self.parameters = [p for form in self.forms for p in law_parameters(form)]
        self._set_priors(priors)
        check_priors(self.forms, self.priors)
        check_possible(table, self.terms, self.forms, self.priors)

    @property
    def typed_options(self) -> dict[str, Any]:
        return {law: form for law, form in self.options.items() if form != "poisson"}

    @cached_property
    def steps(self) -> Steps:
        return Steps.of(self.data)

    @cached_property
    def terms(self) -> Terms:
        return Terms.of(self.steps, self.forms)

    @property
    def title(self) -> str:
        laws = [form.title for form in self.forms]
        return f"Branching process with {', '.join(laws if len(set(laws)) > 1 else laws[:1])} laws"

    @property
    def equations(self) -> list[str]:
        young, prey, meals = (f"each {x.title} with mean {x.name}_mean" for x in self.forms)
        return [
            f"next predators = the sum of the predators' offspring, {young}",
            f"eaten = the sum of those next predators' meals, {meals}",
            f"next prey = the sum of the prey's offspring, {prey}, less eaten; or 0",
        ]

    @property
    def meanings(self) -> dict[str, str]:
        return MEANS | super().meanings

    @property
    def likelihood(self) -> Likelihood:
        terms = self.terms.pooled(self.forms)
        data = terms.observed, terms.table, terms.settings
        sizes = Routine(likelihood_sizes, tuple(terms.settings.tolist()))
        return Likelihood("total", ROUTINE, data, partial(draw_observed, self.forms), sizes)

    def theta(self, values: Mapping[str, Any]) -> list[Any]:
        return [values[p.name] for p in self.parameters]

    def deterministics(self, values: Mapping[str, Any]) -> dict[str, tuple[tuple[str, ...], Any]]:
        return {
            f"{form.name}_mean": (
                (),
                (values[form.parameters[0]] * np.arange(1.0 * form.size)).sum(),
            )
            for form in self.forms
            if form.free
        }

    def _laws(self, draws: Draws) -> list[BranchingLaw]:
        return [form.at(draws) for form in self.forms]

    def _thetas(self, draws: Draws) -> Floats:
        return np.ascontiguousarray(
            np.column_stack([draws[p.name] for p in self.parameters]), float
        )

    @property
    def _fixed(self) -> list[bool]:
        """Whether each law's mean is fixed."""
        return [not isinstance(self.priors[form.parameters[0]], Mapping) for form in self.forms]

    @cached_property
    def _start(self) -> dict[str, Any]:
        draws = self.prior_draws(51, 0)
        typical = {name: np.median(values, axis=0) for name, values in draws.items()}
        centres = np.array([np.median(law.mean) for law in self._laws(draws)])
        means = moments.means(self.steps, self.forms, centres, self._fixed)
        for law, form in enumerate(self.forms):
            if not self._fixed[law]:
                values = moments.start(self.steps, law, form, means[law], typical)
                typical.update(zip(form.parameters, values, strict=True))
        return typical

    def starts(self, rng: np.random.Generator) -> list[dict[str, Any]]:
        check_computable(self.data, self.terms, np.hstack(list(self._start.values())))
        return [dict(self._start)]

    def transform(self, mode: Floats, factor: Floats) -> Transform | None:
        means = np.array([law.mean.item() for law in self._laws(self._start)])
        return mean_transform(self.steps, self.forms, self.priors, means)

    @property
    def observed(self) -> tuple[Floats, Floats]:
        counts = np.column_stack([self.data.prey, self.data.predator])
        return self.data.generation.astype(float), counts.astype(float)

    def log_likelihood(self, draws: Draws) -> Floats:
        terms = self.terms.values(self._thetas(draws))
        pointwise = np.zeros((len(self.data), len(terms)))
        np.add.at(pointwise, self.terms.rows, np.where(np.isnan(terms), -np.inf, terms).T)
        return pointwise.T

    def residuals(self, draws: Draws, rng: np.random.Generator) -> Floats:
        return self.residuals_by_law(draws, rng)[..., [PREY_OFFSPRING, PREDATOR_OFFSPRING]]

    def residuals_by_law(self, draws: Draws, rng: np.random.Generator) -> Floats:
        """The residual of each law's total: (draw, row, law), and NaN where none was seen."""
        terms, result = self.terms, np.full((size_of(draws), len(self.data), len(LAWS)), np.nan)
        values = terms.quantile_residuals(self._thetas(draws), rng)
        for law in range(len(LAWS)):
            of_law = (terms.table[:, LAW] == law) & (terms.table[:, ADDED] > 0)
            result[:, terms.rows[of_law], law] = values[:, of_law]
        return result

    def states(self, draws: Draws, rng: np.random.Generator, filtered: bool = False) -> Floats:
        return np.tile(self.observed[1], (size_of(draws), 1, 1))  # the counts are exact

    def fitted(self, draws: Draws, rng: np.random.Generator) -> tuple[Floats, Floats, None]:
        """Each generation as predicted from the one before."""
        counts, rows = self.states(draws, rng), self.steps.rows
        counts[:, rows] = simulation.advance(self._laws(draws), counts[:, rows - 1], rng)
        return self.observed[0], counts, None

    def replicate(self, draws: Draws, rng: np.random.Generator) -> Floats:
        counts, laws, age = self.states(draws, rng), self._laws(draws), ages(self.data)
        for rows in (np.flatnonzero(age == n) for n in range(1, age.max() + 1)):
            counts[:, rows] = simulation.advance(laws, counts[:, rows - 1], rng)
        return counts

    def simulate(self, parameters: Mapping[str, Any], seed: Any = None) -> GenerationTable:
        known = {k: prior for k, prior in self.priors.items() if not isinstance(prior, Mapping)}
        known |= {p.name: parameters[p.name] for p in self.parameters if p.name in parameters}
        laws = simulation.checked_laws(known, list(self.options.values()))
        return simulation.like(self.data, laws, seed)

    def forecast(self, draws: Draws, horizon: int, rng: np.random.Generator) -> Floats:
        return simulation.paths(self._laws(draws), self.observed[1][-1], horizon, rng)

    def extinction(self, draws: Draws, horizon: int, seed: Any = None) -> pd.DataFrame:
        """`prey,predator`: the probability of being extinct by each of the next generations.

        `draws` is `fit.draws`. Like a forecast, this continues the last lineage.
        """
        check_horizon(horizon)
        generations, rng = self.data.future_times(horizon), np.random.default_rng(seed)
        return extinction.by_generation(self._laws(draws), self.observed[1][-1], generations, rng)

    def coexistence_probability(self, draws: Draws) -> float:
        """P(m > μ), the condition under which both species can last. `draws` is `fit.draws`."""
        return findings.coexistence_probability(self._laws(draws))

    def tells_consumption(self, draws: Draws) -> bool:
        """Whether the table, and not the priors, tells the prey's offspring from the meals."""
        found = findings.separation(self.steps, self._laws(draws), self._fixed)
        return not any(finding.warning for finding in found)

    def findings(self, draws: Draws) -> list[Finding]:
        laws, rng = self._laws(draws), np.random.default_rng(0)
        ever = extinction.predator_ever(laws[PREDATOR_OFFSPRING], self.observed[1][-1, 1])
        which = " of the last lineage" if self.data.lineage.any() else ""
        return [
            *findings.separation(self.steps, laws, self._fixed),
            *findings.starvation(self.steps),
            *findings.outlook(laws, self.extinction(draws, _OUTLOOK, rng), ever, which),
        ]

    def tables(self, draws: Draws, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
        extinct = self.extinction(draws, _AHEAD[-1], rng).iloc[np.array(_AHEAD) - 1]
        row = {"condition": ["m > μ"], "probability": [self.coexistence_probability(draws)]}
        return {
            "Probability of extinction by each generation": extinct.reset_index(),
            "Condition for coexistence": pd.DataFrame(row),
        }
