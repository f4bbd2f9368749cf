"""From a model to draws of its posterior, with no starting values and no tuning by hand.

1. Climb from each of the model's starts, and weigh the modes by Laplace's approximation.
2. Unless that is one near-Gaussian mode, run short pilots to learn the modes' true shapes.
3. Sample all the modes together (see `warp`).
4. While the run has not converged and the budget allows, learn from it and run a longer one.
"""

import logging
import math
import sys
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from predprey.inference import modes, nuts
from predprey.inference.convergence import MIN_ESS, Convergence, mixing
from predprey.inference.density import Density
from predprey.inference.mixture import Mixture
from predprey.inference.nuts import Plan, Run
from predprey.inference.warp import LOG_DENSITY, POINT, Warp, callbacks
from predprey.models.base import Chart, Model

Floats = NDArray[np.float64]

# Gradients that a fit may spend before it stops extending; fewer for a table of over 100 rows.
# A count, and not a time, so that a seed gives the same draws on any machine.
BUDGET = 6_000_000
_MOST_MODES = 12
_NEGLIGIBLE_AT_FIRST, _NEGLIGIBLE = 1e-4, 1e-3  # a Laplace weight may be far too small
_OVERLAP = 2.5
_CAREFUL = (0.8, 0.9, 0.95, 0.98, 0.99)


@dataclass(frozen=True)
class Posterior:
    """Draws and sampler statistics by name, each with the leading axes (chain, draw)."""

    values: dict[str, Floats]
    dims: dict[str, tuple[str, ...]]
    statistics: dict[str, NDArray[Any]]
    shares: Floats  # (chain, draw, mode): each mode's probability given the draw
    convergence: Convergence
    search_seconds: float
    sampling_seconds: float

    @property
    def draws(self) -> dict[str, Floats]:
        """With the chains joined."""
        return join_chains(self.values)


def join_chains(values: Mapping[str, Floats]) -> dict[str, Floats]:
    return {name: v.reshape(v.shape[0] * v.shape[1], *v.shape[2:]) for name, v in values.items()}


def scalars(name: str, values: Floats, coords: list[Any]) -> Iterator[tuple[str, Floats]]:
    """Each scalar in a variable (chain, draw, ...), with a label such as `sigma[prey]`."""
    for index in np.ndindex(values.shape[2:]):
        parts = [str(coord[i]) for coord, i in zip(coords, index, strict=True)]
        yield f"{name}[{','.join(parts)}]" if parts else name, values[:, :, *index]


class Sampler:
    """The steps of one fit, and what they have learnt so far."""

    def __init__(
        self, model: Model, seed: Any, cores: int | None = None, progress: bool = False
    ) -> None:
        self.model, self.cores, self.progress = model, cores, progress
        self.rng = np.random.default_rng(seed)
        self.density = Density(model)
        callbacks()
        self.spent, self.seconds, self.left_out = 0, 0.0, 0.0
        self.budget = BUDGET * min(1, 100 / len(model.data))
        self.chart: Chart | None = None

    def run(self, chains: int, draws: int, extensions: int, derive: bool = True) -> Posterior:
        """Sample. Without `derive`, skip the model's derived quantities."""
        self._say("Searching for modes.")
        starts = [self.density.point(start) for start in self.model.starts(self.rng)]
        began = time.perf_counter()
        self.peaks = modes.find_peaks(self.density, starts)
        search_seconds = time.perf_counter() - began
        mixture = self._approximate(use_chart=True)
        plan = Plan(chains, draws, tune=120)
        if len(mixture) > 1 or self.model.latent_size or not self._near_gaussian(mixture):
            mixture, plan = self._pilot(mixture, replace(plan, tune=200))
        for extension in range(extensions + 1):
            modes_text = f" over {len(mixture)} modes" if len(mixture) > 1 else ""
            self._say(f"Sampling {plan.chains} chains of {plan.draws} draws{modes_text}.")
            run = self._sample(mixture, plan)
            posterior = self._collect(run, search_seconds)
            longer = (
                self._extended(plan, run, posterior.convergence) if extension < extensions else None
            )
            if derive and longer is None:
                posterior = self._derived(posterior)
                longer = (
                    self._extended(plan, run, posterior.convergence)
                    if extension < extensions
                    else None
                )
            if longer is None:
                break
            self._say("Not converged yet; extending.")
            mixture, plan = self._learn(run), longer
        return posterior

    def _say(self, text: str) -> None:
        if self.progress:
            logging.getLogger("predprey").info(text)

    def _approximate(self, use_chart: bool) -> Mixture:
        found = modes.laplace(self.peaks)
        mixture, self.left_out = found.heaviest(_MOST_MODES, _NEGLIGIBLE_AT_FIRST)
        self.chart = self.model.chart(mixture.means) if use_chart else None
        return mixture.in_chart(self.chart.inverse) if self.chart else mixture

    def _near_gaussian(self, mixture: Mixture) -> bool:
        warp = Warp(self.density, self.chart, mixture)
        excess = [warp(z)[0] + z @ z / 2 for z in self.rng.standard_normal((60, warp.size))]
        return bool(np.isfinite(excess).all() and np.std(excess) < 2.5)

    def _sample(self, mixture: Mixture, plan: Plan) -> Run:
        warp, began = Warp(self.density, self.chart, mixture), time.perf_counter()
        run = nuts.sample(warp, plan, self.cores, self.rng, self.progress and sys.stderr.isatty())
        self.spent += run.gradients
        self.seconds += time.perf_counter() - began
        return run

    def _pilot(self, mixture: Mixture, plan: Plan) -> tuple[Mixture, Plan]:
        self._say("Learning the posterior's shape.")
        for draws in (40, 120):
            run = self._sample(mixture, Plan(4, draws, tune=60, max_depth=6))
            mixture = self._learn(run)
        if self.chart and not self.chart.covers(self._chosen_points(run)):
            return self._pilot(self._approximate(use_chart=False), plan)
        if run.statistics["diverging"].mean() > 0.005:
            plan = replace(plan, target_accept=_CAREFUL[1])
        # Even the first run must end: its trajectories are cut to what the budget could pay for.
        steps = 4 * self.budget / (4 * 1200 * len(mixture))
        return mixture, replace(plan, max_depth=int(np.clip(math.log2(steps), 5, plan.max_depth)))

    def _learn(self, run: Run) -> Mixture:
        mixture = run.warp.mixture.refitted(run.points, run.shares).merged(_OVERLAP)
        mixture, dropped = mixture.heaviest(_MOST_MODES, _NEGLIGIBLE)
        self.left_out += dropped
        return mixture

    def _extended(self, plan: Plan, run: Run, convergence: Convergence) -> Plan | None:
        """A plan that should mend the run, or None if none is needed or affordable."""
        if not replace(convergence, left_out=0.0).problems:
            return None
        shortfall = 2 * MIN_ESS / max(1, min(convergence.min_ess_bulk, convergence.min_ess_tail))
        growth = min(4.0, max(shortfall, 1.0 if convergence.diverges else 2.0))
        longer = replace(plan, draws=max(int(plan.draws * growth), 250), tune=plan.tune + 150)
        cost = run.gradients / (plan.draws + plan.tune)
        if convergence.diverges:
            careful = _CAREFUL[min(_CAREFUL.index(plan.target_accept) + 1, len(_CAREFUL) - 1)]
            longer, cost = replace(longer, target_accept=careful), 1.5 * cost
        affordable = int((self.budget - self.spent) / cost) - longer.tune
        return (
            replace(longer, draws=min(longer.draws, affordable))
            if affordable >= plan.draws
            else None
        )

    def _choose(self, run: Run) -> NDArray[np.intp]:
        return (run.shares.cumsum(axis=1)[:, :-1] < self.rng.random((len(run.records), 1))).sum(
            axis=1
        )

    def _chosen_points(self, run: Run) -> Floats:
        records = run.records[np.arange(len(run.records)), self._choose(run)]
        values = self.density.unpack(records[:, POINT + self.density.size :])[1]
        return np.array(
            [self.density.point({k: v[i] for k, v in values.items()}) for i in range(len(records))]
        )

    def _collect(self, run: Run, search_seconds: float) -> Posterior:
        shape, size, chosen = run.z.shape[:2], self.density.size, self._choose(run)
        records = run.records[np.arange(len(chosen)), chosen]
        log_prior, flat = self.density.unpack(records[:, POINT + size :])
        values = {name: v.reshape(*shape, *v.shape[1:]) for name, v in flat.items()}
        known = self.model.pymc_model.named_vars_to_dims
        dims = {
            name: tuple(known.get(name) or (f"{name}_dim_{i}" for i in range(v.ndim - 2)))
            for name, v in values.items()
        }
        checked = self._mixing(values, dims)
        if self.model.latent and self.model.latent_size:
            latents = values[self.model.latent] = run.z[..., size:]
            dims[self.model.latent] = (f"{self.model.latent}_index",)
            for index in np.unique(np.linspace(0, latents.shape[2] - 1, 100).astype(int)):
                checked[f"{self.model.latent}[{index}]"] = mixing(latents[..., index])
        if len(run.warp.mixture) > 1:  # choosing a mode afresh for each draw flatters the mixing
            for index in range(size):
                checked[f"the position within each mode (axis {index})"] = mixing(run.z[..., index])
        statistics = run.statistics | {
            "lp": records[:, LOG_DENSITY].reshape(shape),
            "log_prior": log_prior.reshape(shape),
            "mode": chosen.reshape(shape),
        }
        convergence = Convergence(
            checked, int(statistics["diverging"].sum()), len(chosen), self.left_out
        )
        return Posterior(
            values,
            dims,
            statistics,
            run.shares.reshape(*shape, -1),
            convergence,
            search_seconds,
            self.seconds,
        )

    def _derived(self, posterior: Posterior) -> Posterior:
        shape = posterior.shares.shape[:2]
        derived = self.model.derive(posterior.draws, self.rng)
        values = {name: v.reshape(*shape, *v.shape[1:]) for name, (_, v) in derived.items()}
        dims = posterior.dims | {name: names for name, (names, _) in derived.items()}
        checked = {**posterior.convergence.by_label, **self._mixing(values, dims)}
        convergence = replace(posterior.convergence, by_label=checked)
        return replace(
            posterior, values=posterior.values | values, dims=dims, convergence=convergence
        )

    def _mixing(
        self, values: Mapping[str, Floats], dims: Mapping[str, tuple[str, ...]]
    ) -> dict[str, Any]:
        return {
            label: mixing(scalar)
            for name, v in values.items()
            for label, scalar in scalars(name, v, self.model.labels(dims[name], v.shape[2:]))
        }
