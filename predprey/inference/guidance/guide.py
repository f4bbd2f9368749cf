"""What helps the sampler through an `OdeModel`'s posterior: starts, smoother forms, coordinates."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from operator import itemgetter
from typing import Any

import numpy as np

from predprey.arrays import Floats
from predprey.compiler.coordinates import Transform
from predprey.data.spectrum import peaks
from predprey.dynamics.catalogue import EQUILIBRIUM, SEASON_RESPONSE
from predprey.inference.guidance.choosing_coordinates import equilibrium_transform, pace_transform
from predprey.inference.guidance.first_counts import first_count_funnels, first_count_transform
from predprey.inference.guidance.season_response import response_transform
from predprey.inference.guidance.unit_starts import pooled_starts, search_in
from predprey.models.base import Model
from predprey.models.draws import Draws
from predprey.models.interfaces import Funnel, Guidance, Likelihood
from predprey.models.observations.streams import COLUMN_DIM
from predprey.models.priors.specs import REAL, Parameter, Prior, bounds, is_fixed, of_entry
from predprey.models.processes.kappa import COSINE_PARAMETERS, Kappa
from predprey.models.processes.season import Season
from predprey.models.statespace.engine import Engine
from predprey.models.statespace.model import OdeModel
from predprey.models.statespace.scales import driver_sizes, typical_with
from predprey.models.statespace.structure import OFFSET, SPREAD

_SLACK = (0.4, 0.12, 0.04, 0.012)  # of the logs' spread, in each interval
# Where that slack would be slow, the orbit is fitted to ever more of the rows instead.
_BEGINNINGS = (0.12, 0.25, 0.5)
_MOST_FILTERED, _STIFF = 5, 20.0  # states, and e-foldings in an interval
_LEAST_EXPLAINED = 0.4  # of some species' variance, by an orbit that is worth a long run


def guidance_for(model: Model) -> Guidance:
    """A model of counts is guided from here, and any other family guides itself."""
    if isinstance(model, Guidance):
        return model
    assert isinstance(model, OdeModel)
    return CountsGuidance(model)


class CountsGuidance(Guidance):
    def __init__(self, model: OdeModel) -> None:
        self.experiment, self.scales, self._model = model.experiment, model.scales, model
        self.parameters, self.priors = model.parameters, model.priors
        self._space, self._system = model.experiment.space, model.system
        self._has_units = bool(model.units)

    @property
    def _has_one_orbit(self) -> bool:
        """Whether the counts lie along one solution of the system's rates, left to themselves."""
        others = self._has_units or self._space.is_forced or self._system.discrete
        others = others or bool(self._system.stages)
        return not (self._space.is_random or others)

    @cached_property
    def _rough_logs(self) -> Floats:
        """The log counts, and what the streams imply for a species that has no plain counts."""
        space, rough = self._space, self._model.rough.counts
        is_rescaled = [space.streams.is_rescaled(species) for species in range(space.size)]
        implied = np.log(np.where((rough > 0) & self.experiment.held, rough, np.nan))
        is_implied = self.experiment.series.hidden | is_rescaled
        return np.where(is_implied, implied, self.experiment.design.log_counts)

    def _with_streams(self, start: dict[str, Any], plain: dict[str, Floats]) -> dict[str, Any]:
        """A start whose values for the counts' law are followed by plain ones for the streams."""
        counts = self._space.groups[0].places
        for name in (p.name for p in self.parameters if COLUMN_DIM in p.dims and p.name in start):
            whole = plain[name].copy()
            whole[counts] = np.broadcast_to(start[name], self._space.size)[counts]
            start = start | {name: whole}
        return start

    def starts(self, rng: np.random.Generator) -> list[dict[str, Any]]:
        experiment, system, space = self.experiment, self._system, self._space
        sizes = driver_sizes(experiment.series, space.drivers.named)
        fixed = {
            name: prior if name in system.signed else max(prior, 1e-6 * sizes.get(name, 0))
            for name in system.layout.shapes
            if isinstance(prior := self.priors[name], float)
        }
        typical, logs = typical_with(system, sizes, self.scales), self._rough_logs
        searches = [
            search_in(unit, logs[rows], fixed, self.scales[:-1], typical)
            for unit, rows in zip(experiment.units, experiment.series.unit_rows, strict=True)
        ]
        search = alone = searches[experiment.fullest()[0]]
        if system.stages and not system.log_linear:
            alone = search.with_stages()
        found = (
            pooled_starts(experiment, searches, math.exp(self.scales[-1]), rng)
            if self._has_units
            else alone.starts(rng, space.is_random or space.is_forced)
        )
        plain = {p.name: _plain_start(p, self.priors[p.name]) for p in self.parameters}
        starts, spacing = [], experiment.common.spacing
        for start in found:
            of_species = {
                name: start[name][..., : space.size] for name in ("initial_state", "sigma")
            }
            chosen = start | of_species
            for component in space.components:
                chosen |= component.start(of_species["sigma"], spacing, search.spacing)
            starts.append(plain | self._with_streams(chosen, plain))
        if (kappa := space.find(Kappa)) and kappa.is_cosine:
            logs = search.logs[:, system.prey_first]
            return _cosine_starts(starts, search.clock, logs, spacing, self.priors)
        return starts

    @property
    def relaxations(self) -> list[Likelihood]:
        likelihood = self._model.likelihood
        series, design = self.experiment.series, self.experiment.design
        # Two counted species on one orbit have starts for each period, and need none.
        plain = self._has_one_orbit and self._space.size == 2 and not series.hidden.any()
        if plain or self._space.has_noise:
            return []
        if not (self._has_units or self._space.evidence) and self._is_costly_to_filter():
            return [likelihood._replace(data=design.beginning(share)) for share in _BEGINNINGS]
        routine = Engine(replace(self._space, relaxed=True)).likelihood
        logs = self._rough_logs
        spread = np.nanstd(logs[:, np.isfinite(logs).any(axis=0)], axis=0).mean()
        size = spread / np.sqrt(series.spacing / self._space.tick)
        return [likelihood._replace(routine=routine, data=design.relaxed(x * size)) for x in _SLACK]

    def _is_costly_to_filter(self) -> bool:
        """Whether the system has many states, or is stiff: the filter has no implicit step."""
        system = self._system
        if self._space.width > _MOST_FILTERED:
            return True
        if system.is_built_in or system.discrete or system.stages:
            return False
        usual: dict[str, Floats | float] = {
            p.name: _plain_start(p, self.priors[p.name]) for p in self.parameters
        }
        usual |= {name: prior for name, prior in self.priors.items() if isinstance(prior, float)}
        vector = system.layout.pack(
            (), {name: usual.get(name, 0.0) for name in system.layout.shapes}
        )
        slopes = system.rates(vector, self.scales[:-1]).by_logs
        return bool(-slopes.diagonal().min() * self.experiment.series.spacing > _STIFF)

    @property
    def funnels(self) -> list[Funnel]:
        sizes = {p.name: math.prod(p.shape) for p in self.parameters}
        funnels = [
            Funnel((name + OFFSET, entry), (name + SPREAD, entry), standardised=True)
            for name in self.experiment.structure.varied
            for entry in range(sizes[name])
        ]
        if self._starts_at_first_counts:
            funnels += first_count_funnels(self.experiment, self.priors, sizes["sigma"])
        return funnels

    @property
    def _starts_at_first_counts(self) -> bool:
        """Whether sigma may be near 0, and the initial state then as near to the first counts."""
        has_other_errors = self.experiment.series.hidden.all() or any(
            x.gives_error(self._space.size).any() for x in self._space.measurements
        )
        return self._space.has_noise and not has_other_errors

    def transform(self, mode: Floats, factor: Floats) -> Transform | None:
        offered, season = self._system.offers.coordinates, self._space.find(Season)
        suits = offered == EQUILIBRIUM and not self._system.stages
        dynamics = self._dynamics_transform(mode, factor) if suits else None
        if season and offered == SEASON_RESPONSE and not self._has_units:
            dynamics = response_transform(
                self.parameters, self.priors, math.tau / season.period, mode, factor
            )
        if self._has_units or not self._starts_at_first_counts:
            return dynamics
        design = self.experiment.design
        first = np.where(design.censored[0], np.nan, design.log_counts[0])
        start = first_count_transform(self.parameters, self.priors, first)
        return start.after(dynamics) if start else dynamics

    def misfit(self, mode: Draws) -> str:
        if self._space.is_random or self._has_units or self._space.streams.names:
            return ""
        (orbit,) = self.experiment.each(mode, lambda unit, x: unit.details(x, itemgetter("exact")))
        counts = self.experiment.design.log_counts
        varies = np.fmax.reduce(counts) > np.fmin.reduce(counts)
        if not varies.any():
            return ""
        errors = (counts - orbit[:, : self._space.size])[:, varies]
        explained = 1 - np.min(np.nanmean(errors**2, axis=0) / np.nanvar(counts[:, varies], axis=0))
        if not explained < _LEAST_EXPLAINED:
            return ""
        share = f"at most {explained:.0%}" if explained > 0.01 else "none"
        return (
            f"No orbit of {self._system.name} follows these counts: the best one explains {share} "
            "of the variance of a species' log counts. Try --process-noise, or --model auto."
        )

    def _dynamics_transform(self, mode: Floats, factor: Floats) -> Transform | None:
        system, experiment = self._system, self.experiment
        priors = [self.priors[name] for name in system.parameters]
        priors += [of_entry(self.priors["initial_state"], s) for s in range(self._space.size)]
        timed = experiment.series.span, 10 * experiment.design.tolerance
        orbit = timed if self._has_one_orbit else None
        transform = equilibrium_transform(
            system, priors, np.exp(self.scales[:-1]), mode, factor, orbit
        )
        if orbit and self._space.size > 2:
            pace = pace_transform(system, priors, mode, *orbit)
            return pace.after(transform) if pace else transform
        return transform


def _plain_start(parameter: Parameter, prior: Prior) -> Floats:
    """A start that needs no data: no effect, a small spread, or the default prior's median."""
    if parameter.support == REAL:
        scales = np.broadcast_to(parameter.scale, parameter.shape).flat
        entries = [_least_effect(of_entry(prior, i), scale) for i, scale in enumerate(scales)]
        return np.reshape(entries, parameter.shape)
    if parameter.name.endswith(SPREAD):
        return np.full(parameter.shape, 0.1)
    default = parameter.default if isinstance(parameter.default, Mapping) else {}
    return np.exp(np.broadcast_to(default.get("mu", 0.0), parameter.shape))


def _least_effect(prior: Prior, scale: float) -> float:
    """0, or a value just inside the prior's bounds if those rule 0 out."""
    if is_fixed(prior):
        return 0.0
    lower, upper = map(float, bounds(prior))
    margin = min(scale, upper - lower) / 10
    return lower + margin if lower >= 0 else upper - margin if upper <= 0 else 0.0


def _cosine_starts(
    starts: list[dict[str, Any]],
    time: Floats,
    logs: Floats,
    spacing: float,
    priors: Mapping[str, Any],
) -> list[dict[str, Any]]:
    """The starts with no swing, and the best of them again for each period that κ might have.

    A swing at frequency Ω puts side peaks at ±Ω around the cycle's own, and the paper's κ has the
    cycle's period.
    """
    main, *others = peaks(time, logs, spacing, 12)
    swings = [main, *(abs(other - main) for other in others)]
    if not isinstance(priors["kappa_period"], Mapping):
        swings = swings[:1]

    def swinging(start: dict[str, Any], amplitude: float, frequency: float) -> dict[str, Any]:
        return start | dict(
            zip(COSINE_PARAMETERS, (amplitude, math.tau / frequency, 0.0), strict=True)
        )

    return [swinging(start, 0.0, main) for start in starts] + [
        swinging(starts[0], amplitude, frequency)
        for frequency in swings
        for amplitude in (-0.3, 0.3)
    ]
