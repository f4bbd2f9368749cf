"""`CaptureRecaptureModel`: two hidden populations, seen through marks and recaptures."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from predprey.arrays import Floats
from predprey.data import SPECIES, CaptureTable
from predprey.errors import InputError
from predprey.models.base import Model
from predprey.models.capture import dynamics, findings, moments, simulation
from predprey.models.capture.coordinates import capture_chart, free_ranges
from predprey.models.capture.design import Design
from predprey.models.capture.dynamics import AVAILABILITY, INITIAL, LABELS, stacked
from predprey.models.capture.guide import Guide, fit_guide, typical_values
from predprey.models.capture.likelihood import EXACT, GUIDED, ROW, STEP
from predprey.models.coordinates import Chart
from predprey.models.draws import Draws, size_of
from predprey.models.interfaces import Derived, Finding, Likelihood
from predprey.models.priors import distributions
from predprey.models.priors.specs import POSITIVE, UNIT, Parameter, Priors, log_normal

_MEANINGS = {
    "a": "predator growth per prey, each step",
    "b": "predator death rate without prey, each step",
    "c": "prey growth rate without predators, each step",
    "d": "prey death rate per predator, each step",
    "sigma": "SD of the process noise, in animals a step",
    "availability": "share of the released marks that can be caught",
    "initial_state": "population at the first occasion",
}
_DERIVED = {
    "period": "length of a small cycle, in the table's units of time",
    "equilibrium": "populations at which neither changes",
    "population": "number of animals",
}


class CaptureRecaptureModel(Model):
    """Aggoun's hidden Markov model: a noisy Lotka-Volterra map, and binomial recaptures.

    Args:
        table: The samples, from `read_captures`.
        priors: Replacements for default priors, as a mapping or the path of a TOML file. Absolute
            abundance needs `availability` fixed, or a firm prior on it or on `initial_state`.
    """

    family = "capture-recapture"
    table_type = CaptureTable
    latent = "innovations"

    def __init__(self, table: CaptureTable, *, priors: Priors = None) -> None:
        self.data, self.options = table, {}
        if len(self.design.rows) < 2 or not self.design.informative.any():
            raise InputError(
                "A fit needs two occasions or more, and a sample taken after marks were released."
            )
        # The other defaults scale with the availability, so its prior is settled first.
        self.parameters = _parameters(self.design, np.full(2, 0.5))
        self._set_priors(priors)
        availability = np.median(
            distributions.draw(self.priors["availability"], (2,), 2000, 0), axis=0
        )
        dynamics.check_availability(availability)
        self.parameters = _parameters(self.design, availability)
        self._set_priors(priors)

    @cached_property
    def design(self) -> Design:
        return Design.of(self.data)

    @cached_property
    def _beliefs(self) -> tuple[Floats, Floats]:
        """The priors as log-normals: their medians, and the SDs of their logs."""
        draws = stacked(self.prior_draws(500, 0)).clip(1e-300)
        return np.median(draws, axis=0), np.log(draws / draws[0]).std(axis=0)

    @cached_property
    def guide(self) -> Guide:
        return fit_guide(self.design, *self._beliefs)

    @property
    def title(self) -> str:
        return "Capture-recapture model"

    @property
    def meanings(self) -> dict[str, str]:
        return super().meanings | _DERIVED

    @property
    def latent_size(self) -> int:
        return 2 * (len(self.design) - 1)

    @property
    def likelihood(self) -> Likelihood:
        data = self.design.recaptured.ravel(), self.guide.table, np.zeros(1)
        return Likelihood("recaptures", EXACT, data, _draw_observed)

    def theta(self, values: Mapping[str, Any]) -> list[Any]:
        return [values[name] for name in _MEANINGS]

    def starts(self, rng: np.random.Generator) -> list[dict[str, Any]]:
        return [dynamics.named(theta) for theta in self.guide.starts]

    def chart(self, mode: Floats, factor: Floats) -> Chart | None:
        return capture_chart(self.priors, self.guide)

    def derive(self, draws: Draws, rng: np.random.Generator) -> Derived:
        a, b, c, d = (draws[name] for name in dynamics.RATES)
        return {
            # At the equilibrium the map's eigenvalues are 1 ± i√(bc).
            "period": ((), self.data.spacing * 2 * np.pi / np.arctan(np.sqrt(b * c))),
            "equilibrium": (("species",), np.column_stack([b / a, c / d])),
            "population": (("time", "species"), self.states(draws, rng)),
        }

    @property
    def observed(self) -> tuple[Floats, Floats]:
        return self.data.time, np.where(self.data.caught > 0, self.data.recaptured, np.nan)

    @property
    def points(self) -> tuple[Floats, Floats]:
        """Bailey's estimate from each sample alone, at the availability that fits best."""
        caught, recaptured, marked = self._samples
        sizes = marked * self.guide.starts[0][AVAILABILITY] * (caught + 1) / (recaptured + 1)
        return self.data.time, np.where(marked > 0, sizes, np.nan)

    @property
    def _samples(self) -> Floats:
        return np.stack([self.design.sample(step) for step in self.design.rows], axis=1)

    def _filtered(self, draws: Draws) -> Iterator[moments.Row]:
        return moments.filtered_rows(self.design, self.guide, stacked(draws))

    def log_likelihood(self, draws: Draws) -> Floats:
        return np.column_stack([row.log_likelihood for row in self._filtered(draws)])

    def residuals(self, draws: Draws, rng: np.random.Generator) -> Floats:
        scores = [
            moments.quantile_residuals(row, self.design.sample(step), draws["availability"], rng)
            for row, step in zip(self._filtered(draws), self.design.rows, strict=True)
        ]
        return np.stack(scores, axis=1)

    def states(self, draws: Draws, rng: np.random.Generator, filtered: bool = False) -> Floats:
        if filtered:
            return np.stack([row.draw(rng) for row in self._filtered(draws)], axis=1)
        if "population" in draws and draws["population"].shape[1] == len(self.data):
            return draws["population"]
        innovations, shape = draws.get(self.latent), (size_of(draws), self.latent_size)
        if innovations is None or innovations.shape != shape:  # their posterior is nearly this
            innovations = rng.standard_normal(shape)
        guided, steps = GUIDED.bound(*self.likelihood.data), len(self.design)
        thetas = np.array_split(
            np.column_stack([stacked(draws), innovations]), 1 + size_of(draws) // 200
        )
        written = (
            guided.each(some, steps * STEP.size).reshape(len(some), steps, -1) for some in thetas
        )
        scaled = np.concatenate([STEP.split(own)["path"][:, self.design.rows] for own in written])
        return (scaled * draws["availability"][:, None]).clip(0)

    def replicate(self, draws: Draws, rng: np.random.Generator) -> Floats:
        """New samples of a posterior draw's own populations, or of new ones for a prior draw."""
        if self.latent in draws or "population" in draws:
            sizes = self.states(draws, rng)
        else:
            sizes = simulation.free_paths(
                stacked(draws), draws["initial_state"], len(self.design) - 1, rng
            )[:, self.design.rows]
        (caught, _, marked), availability = self._samples, draws["availability"][:, None]
        counts, _ = simulation.draw_recaptures(sizes, caught, marked, availability, rng)
        return np.where(caught > 0, counts, np.nan)

    def simulate(self, parameters: Mapping[str, Any], seed: Any = None) -> CaptureTable:
        free = free_ranges(self.priors)
        fixed = {LABELS[i]: value for i, value in enumerate(self._beliefs[0]) if i not in free}
        given = {k: v for k, v in parameters.items() if k in _MEANINGS or k in LABELS}
        design, table = self.design, self.data
        full = simulation.simulate_captures(
            fixed | given, len(design), caught=design.caught, marked=design.marked, seed=seed
        )
        recaptured = full.recaptured[design.rows]
        return CaptureTable(table.time, table.caught, recaptured, table.marked, table.labels)

    def forecast(self, draws: Draws, horizon: int, rng: np.random.Generator) -> Floats:
        last = self.states(draws, rng)[:, -1]
        return simulation.free_paths(stacked(draws), last, horizon, rng)[:, 1:]

    def isoclines(self, draws: Draws, grid: Floats) -> list[tuple[int, Floats]]:
        levels = draws["c"] / draws["d"], draws["b"] / draws["a"]
        return [(s, np.repeat(levels[s][:, None], len(grid), axis=1)) for s in range(2)]

    def findings(self, draws: Draws) -> list[Finding]:
        return [
            *findings.abundance(self.design, self._beliefs[1], free_ranges(self.priors)),
            *findings.surplus_recaptures(self.design),
        ]


def _parameters(design: Design, availability: Floats) -> list[Parameter]:
    medians, spreads = map(dynamics.named, typical_values(design, availability))
    defaults = {name: log_normal(medians[name], spreads[name].tolist()) for name in _MEANINGS}
    defaults["availability"] = {"dist": "Beta", "alpha": 2.0, "beta": 2.0}
    return [
        Parameter(
            name,
            defaults[name],
            meaning,
            UNIT if name == "availability" else POSITIVE,
            {"species": SPECIES} if name in dynamics.PAIRS else {},
        )
        for name, meaning in _MEANINGS.items()
    ]


def _draw_observed(theta: Floats, table: Floats, _: Any, rng: np.random.Generator) -> Floats:
    """Recaptures of new populations, for PyMC's own predictive sampling."""
    caught, marked = (ROW.split(table)[name] for name in ("caught", "marked"))
    sizes = simulation.free_paths(theta[None], theta[None, INITIAL], len(table) - 1, rng)
    return simulation.draw_recaptures(sizes, caught, marked, theta[AVAILABILITY], rng)[0].ravel()
