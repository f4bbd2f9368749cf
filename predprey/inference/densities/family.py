"""A PyMC model's own log density and gradient, compiled once for each form of model.

The graph of the priors is unrolled into a routine, which hands the model's likelihood its `theta`.
It is kept under a key made of everything that shapes the graph, so that a later fit does not load
PyMC. A model that the user has extended has no such key, and is compiled afresh.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from predprey.arrays import Floats
from predprey.cache import digest, source_key
from predprey.compiler.coordinates import Transform
from predprey.compiler.derivatives import backpropagate
from predprey.compiler.layout import Layout
from predprey.compiler.routine import Arguments, Bound, Routine
from predprey.compiler.scalars import Scalar, UnsupportedError
from predprey.dynamics.failures import Failure
from predprey.inference.densities.named import NamedDensity
from predprey.inference.densities.outline import Outline
from predprey.inference.guidance.guide import guidance_for
from predprey.inference.provenance import versions
from predprey.inference.samplers.unit_coordinates import Link, Nesting, UnitTransform
from predprey.models.base import Model
from predprey.models.interfaces import Likelihood
from predprey.models.priors import specs

if TYPE_CHECKING:
    from predprey.inference.densities.graph_density import GraphDensity

_MANY_UNITS = 8  # from which the likelihood outweighs the priors' code


class Density(NamedDensity):
    """A family's log density over PyMC's unconstrained coordinates.

    Attributes:
        coordinates: Where each free variable lies among the shared parameters.
        per_unit: Likewise within one unit's parameters.
    """

    def __init__(self, model: Model) -> None:
        self.model, self._extended = model, bool(model.extensions)
        self.guidance = guidance_for(model)
        self._parameters = {p.name: p for p in model.parameters}
        self.per_unit = Layout(
            **{
                name: shape
                for p in model.parameters
                if p.units
                for name, shape in specs.free_variables(p, model.priors[p.name]).items()
            }
        )
        self.outline = (
            self._graph.outline
            if self._extended
            else Outline.load(self.key) or self._graph.outline.store(self.key)
        )
        self.coordinates, self.outputs = self.outline.coordinates, self.outline.outputs
        self.size = self.coordinates.size
        self.whole = self.size + self.per_unit.size * len(model.units)
        self.latents, self.cost = model.latent_size, len(model.data) / 100
        shared = dict.fromkeys(self.coordinates.shapes, 1.0) | model.coordinate_scales
        self.scales = np.append(self.coordinates.pack((), shared), np.ones(self.whole - self.size))
        self.routine = Routine(
            _density,
            _Source(self.key, self),
            kept=not self._extended,
            polished=len(model.units) < _MANY_UNITS,
        )
        try:
            self.bound, self._unrolled = self._bound_to(model.likelihood), True
        except UnsupportedError:
            self.bound, self._unrolled = self._graph.through_pytensor(), False
        self._plain = self.surface(self.bound)

    @cached_property
    def _graph(self) -> "GraphDensity":
        from predprey.inference.densities.graph_density import GraphDensity

        return GraphDensity(self.model, self.per_unit, self._extended)

    def _bound_to(self, likelihood: Likelihood) -> Bound:
        numbers = np.concatenate([[], *map(np.ravel, self.model.numbers.values())])
        return self.routine.bound(numbers, likelihood.routine.bound(*likelihood.data))

    def relaxations(self) -> list[Bound]:
        """This density with each of the model's smoother likelihoods."""
        relaxed = self.guidance.relaxations if self._unrolled else []
        return [self._bound_to(likelihood) for likelihood in relaxed]

    @cached_property
    def key(self) -> str:
        """Changes with anything that shapes the graph of a model that is not extended."""
        model = self.model
        return digest(
            [source_key(file) for file in (model.theta.__code__.co_filename, __file__)],
            (
                versions()["pymc"],
                versions()["pytensor"],
                model.likelihood.routine.key,
                specs.form(model.priors),
            ),
            [(p.name, list(p.dims), p.leading, p.shape) for p in model.parameters],
            [(name, numbers.shape) for name, numbers in model.numbers.items()],
        )

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        """The log density and its gradient by the parameters, with the latents at 0."""
        return self._plain(x)

    def starts(self, rng: np.random.Generator) -> list[Floats]:
        return [self.point(start) for start in self.guidance.starts(rng)]

    def transform(self, mode: Floats, factor: Floats) -> Transform | None:
        return self.guidance.transform(mode, factor)

    def misfit(self, mode: Floats) -> str:
        return self.guidance.misfit(self._named([mode]))

    def point(self, start: Mapping[str, Any]) -> Floats:
        """Natural values of the model's parameters, as coordinates."""
        known, units = dict(self.outline.initial), [dict[str, Floats]() for _ in self.model.units]
        for name, prior in self.model.priors.items():
            if not (p := self._parameters[name]).units:
                known |= specs.unconstrain(name, prior, start[name])
                continue
            values = np.broadcast_to(start[name], (*p.leading, *p.shape))
            for unit, value in zip(units, values, strict=True):
                unit |= specs.unconstrain(name, prior, value)
        parts = [
            self.coordinates.pack((), known),
            *(self.per_unit.pack((), unit) for unit in units),
        ]
        return np.concatenate(parts)

    @cached_property
    def unit_transform(self) -> UnitTransform:
        """It has those of the model's funnels that join free parameters."""
        links, ends, funnels = [], [], []
        for funnel in self.guidance.funnels:
            per_unit, scale = (
                self._place(self.per_unit, *funnel.entry),
                self._place(self.coordinates, *funnel.scale),
            )
            if per_unit is not None and scale is not None:
                prior = specs.of_entry(self.model.priors[funnel.scale[0]], funnel.scale[1])
                ends.append(specs.bounds(prior))
                links.append(
                    Link(per_unit, scale, funnel.standardised, bool(ends[-1][1] < math.inf))
                )
                funnels.append(funnel)
        weight, centre = np.empty((2, len(self.model.units), len(funnels)))
        for index, funnel in enumerate(funnels):
            weight[:, index], centre[:, index] = funnel.weight, funnel.centre
        nesting = Nesting(self.size, self.per_unit.size, tuple(links))
        return UnitTransform.first(nesting, np.reshape(ends, (-1, 2)), weight, centre)

    def _place(self, layout: Layout, name: str, entry: int) -> int | None:
        """The place of one entry of a parameter, or None if it is fixed."""
        if specs.by_entry(self.model.priors[name]):
            name, entry = specs.part_name(name, self._parameters[name].entries[entry]), 0
        return layout.places[name].start + entry if name in layout.places else None

    def failure(self, points: Sequence[Floats]) -> Failure | None:
        """Why the likelihood is zero at these coordinates, if the model can tell."""
        return self.model.failure(self._named(points))

    def _named(self, points: Sequence[Floats]) -> dict[str, Floats]:
        """The model's variables at some coordinates, with the latents at 0."""
        padded = np.pad(np.array(points), ((0, 0), (0, self.latents)))
        named = self.unpack(self.bound.each(padded, self.outputs.size))[2]
        if self.model.latent and self.latents:
            named[self.model.latent] = padded[:, self.whole :]
        return named


@dataclass(frozen=True)
class _Source:
    key: str
    density: Density = field(compare=False)


def _density(arguments: Arguments, source: _Source) -> Scalar:
    return backpropagate(lambda: source.density._graph.trace(arguments))
