"""A PyMC model's own log density and gradient, compiled once for each form of model.

The graph of the priors is unrolled into a routine, which hands the model's likelihood its `theta`.
It is kept under a key made of everything that shapes the graph. A model that the user has extended
has no such key, and is compiled afresh.
"""

import logging
import math
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.traversal import ancestors

from predprey.arrays import Floats
from predprey.cache import digest, source_key
from predprey.compiler.control import Buffer, Variable, call, repeat
from predprey.compiler.derivatives import backpropagate
from predprey.compiler.layout import Layout
from predprey.compiler.routine import Arguments, Bound, Routine, from_python
from predprey.compiler.scalars import Scalar
from predprey.compiler.special import LOG_ROOT_TAU
from predprey.compiler.unrolling import UnsupportedError, evaluate
from predprey.errors import InputError
from predprey.inference.sampling.unit_coordinates import Link, Nesting, UnitChart
from predprey.models.base import Model
from predprey.models.coordinates import Chart
from predprey.models.interfaces import Likelihood
from predprey.models.op import pack
from predprey.models.priors import specs
from predprey.models.priors.distributions import UNCOMPILED

_MANY_UNITS = 8  # from which the likelihood outweighs the priors' code


class Density:
    """The log density over PyMC's unconstrained coordinates.

    They are `size` shared parameters, then each unit's own up to `whole`, and then the latents.

    Attributes:
        coordinates: Where each free variable lies among the shared parameters.
        own: Likewise within one unit's.
        outputs: What `bound` writes: the log density `lp`, the `log_prior` of the shared ones,
            the parameters' natural values, and the deterministics.
    """

    def __init__(self, model: Model) -> None:
        self.model, extended = model, bool(model.extensions)
        self.graph = graph = model.pymc_model if extended else model.build_graph(for_user=False)
        if graph.discrete_value_vars:
            raise InputError(
                f"{graph.discrete_value_vars[0].name} is discrete, and fit samples by gradients. "
                "Sum it out, or use pm.sample on pymc_model."
            )
        self._parameters = {p.name: p for p in model.parameters}
        self.own = Layout(
            **{
                name: shape
                for p in model.parameters
                if p.units
                for name, shape in specs.free_variables(p, model.priors[p.name]).items()
            }
        )
        self._free = [
            rv for rv in graph.free_RVs if rv.name not in (model.latent, *self.own.shapes)
        ]
        if not self._free:
            which = "shared parameter" if model.units else "parameter"
            raise InputError(f"Every {which} is fixed, so there is nothing to fit. Free one.")
        values = {rv.name: graph.rvs_to_values[rv] for rv in self._free}
        self._all = [*self._free, *(graph[name] for name in self.own.shapes)]
        static = not extended and all(None not in value.type.shape for value in values.values())
        initial = {} if static else graph.initial_point(0)
        self._initial = {name: initial.get(value.name) for name, value in values.items()}
        self.coordinates = Layout(
            **{k: v.type.shape if static else initial[v.name].shape for k, v in values.items()}
        )
        self.size, self._named = self.coordinates.size, [*self._all, *graph.deterministics]
        self.whole = self.size + self.own.size * len(model.units)
        self.outputs = Layout(
            **{" lp": (), " log_prior": ()}, **{v.name: _shape_of(v) for v in self._named}
        )
        self._shared = [] if extended else _shared_in(graph)
        self.routine = Routine(
            _density,
            _Source(self.key, self),
            kept=not extended,
            polished=len(model.units) < _MANY_UNITS,
        )
        try:
            self.bound, self._unrolled = self._bound_to(model.likelihood), True
        except UnsupportedError:
            logging.getLogger("predprey").info("Compiling this model's graph with PyTensor.")
            self.bound, self._unrolled = self._through_pytensor(), False
        self._plain = self.in_chart(None)

    def _bound_to(self, likelihood: Likelihood) -> Bound:
        numbers = np.concatenate([[], *(np.ravel(shared.get_value()) for shared in self._shared)])
        return self.routine.bound(numbers, likelihood.routine.bound(*likelihood.data))

    def relaxations(self) -> list[Bound]:
        """This density with each of the model's smoother likelihoods."""
        relaxed = self.model.relaxations if self._unrolled else []
        return [self._bound_to(likelihood) for likelihood in relaxed]

    @property
    def key(self) -> str:
        """Changes with anything that shapes the graph of a model that is not extended."""
        return digest(
            source_key(self.model.theta.__code__.co_filename),
            (pm.__version__, pytensor.__version__, self.model.likelihood.routine.key),
            (specs.form(self.model.priors), self.outputs.shapes),
            [(shared.name, str(shared.type)) for shared in self._shared],
        )

    def _recorded(self) -> list[Any]:
        """The log prior and the named variables, as functions of the coordinates."""
        return [self.graph.logp(self._free), *self.graph.replace_rvs_by_values(self._named)]

    def _split(self, x: Any) -> list[Any]:
        """Each free variable's part of the coordinates."""
        own = x[self.size : self.whole].reshape(len(self.model.units), self.own.size)
        return [*self.coordinates.split(x).values(), *self.own.split(own).values()]

    def _trace(self, arguments: Arguments) -> Scalar:
        (numbers, likelihood), graph, x = arguments.data(2), self.graph, arguments.x
        inputs = (graph.rvs_to_values[rv] for rv in self._all)
        known = dict(zip(inputs, self._split(x.read(self.whole)), strict=True))
        shapes = Layout(
            **{str(index): shared.type.shape for index, shared in enumerate(self._shared)}
        )
        known |= dict(zip(self._shared, shapes.read(numbers).values(), strict=True))
        known = {variable: np.array(value, object) for variable, value in known.items()}
        own = (self.model.likelihood.name, self.model.latent)
        terms = [term for term in (*graph.basic_RVs, *graph.potentials) if term.name not in own]
        # PyMC's own rewrites cancel each transform against its prior.
        others: Any = evaluate(pm.pytensorf.rewrite_pregrad(graph.logp(terms)), known)[()]
        (packed,) = graph.replace_rvs_by_values([pack(*self.model.theta(graph.named_vars))])
        head = evaluate(packed, known)
        theta, total = Buffer.scratch(len(head) + x.size - self.whole), Variable(others)
        theta.write(head)
        with repeat(x.size - self.whole) as index:
            latent = theta[len(head) + index] = x[self.whole + index]
            total.add(-0.5 * latent * latent - LOG_ROOT_TAU)
        value = total.get() + call(likelihood, theta, arguments.out)
        recorded = [value, *(evaluate(variable, known) for variable in self._recorded())]
        self.outputs.write(arguments.out, **dict(zip(self.outputs.shapes, recorded, strict=True)))
        return value  # type: ignore[no-any-return]

    def _through_pytensor(self) -> Bound:
        """For a graph that cannot be unrolled. It is slower, and its chains take turns."""
        graph, lock = self.graph, threading.Lock()
        latents = [rv for rv in graph.free_RVs if rv.name == self.model.latent]
        inputs = [graph.rvs_to_values[rv] for rv in (*self._all, *latents)]
        logp = pm.pytensorf.rewrite_pregrad(graph.logp())
        slopes, first, last = pytensor.grad(logp, inputs), len(self._free), len(self._all)
        if own := [slope.reshape((len(self.model.units), -1)) for slope in slopes[first:last]]:
            slopes[first:last] = [pt.concatenate(own, axis=1)]
        results = [pack(*slopes), pack(logp, *self._recorded())]
        function = pm.compile(inputs, results, on_unused_input="ignore")

        def density(x: Floats) -> tuple[float, Floats, Floats]:
            parts = [*self._split(x), x[self.whole :]]
            with lock, np.errstate(all="ignore"):
                gradient, outputs = function(*parts[: len(inputs)])
                return outputs[0], gradient, outputs

        return from_python(density)

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        """The log density and its gradient by the parameters, with the latents at 0."""
        return self._plain(x)

    def in_chart(self, chart: Chart | None) -> Callable[[Floats], tuple[float, Floats]]:
        """Likewise over a chart's coordinates."""
        return self.callable(self.charted(chart))

    def charted(self, chart: Chart | None) -> Bound:
        return chart.of(self.bound) if chart else self.bound

    def callable(self, bound: Bound) -> Callable[[Floats], tuple[float, Floats]]:
        """A routine over these coordinates, or a chart's, as a function for the mode search."""
        run = bound.caller(self.whole + self.model.latent_size, self.outputs.size)

        def log_density(x: Floats) -> tuple[float, Floats]:
            value, gradient, _ = run(x)
            gradient = gradient[: self.whole].copy()
            return (value if math.isfinite(value + gradient.sum()) else -math.inf), gradient

        return log_density

    def point(self, start: Mapping[str, Any]) -> Floats:
        """Natural values of the model's parameters, as coordinates."""
        known, units = dict(self._initial), [dict[str, Floats]() for _ in self.model.units]
        for name, prior in self.model.priors.items():
            if not (p := self._parameters[name]).units:
                known |= specs.unconstrain(name, prior, start[name])
                continue
            values = np.broadcast_to(start[name], (*p.leading, *p.shape))
            for unit, value in zip(units, values, strict=True):
                unit |= specs.unconstrain(name, prior, value)
        parts = [self.coordinates.pack((), known), *(self.own.pack((), unit) for unit in units)]
        return np.concatenate(parts)

    @cached_property
    def unit_chart(self) -> UnitChart:
        """An experiment's first, with those of the model's ties that join free parameters."""
        links, ends, ties = [], [], []
        for tie in self.model.ties:
            own, scale = self._place(self.own, *tie.own), self._place(self.coordinates, *tie.scale)
            if own is not None and scale is not None:
                prior = specs.of_entry(self.model.priors[tie.scale[0]], tie.scale[1])
                ends.append(specs.bounds(prior))
                links.append(Link(own, scale, tie.standardised, bool(ends[-1][1] < math.inf)))
                ties.append(tie)
        weight, centre = np.empty((2, len(self.model.units), len(ties)))
        for index, tie in enumerate(ties):
            weight[:, index], centre[:, index] = tie.weight, tie.centre
        nesting = Nesting(self.size, self.own.size, tuple(links))
        return UnitChart.first(nesting, np.reshape(ends, (-1, 2)), weight, centre)

    def _place(self, layout: Layout, name: str, entry: int) -> int | None:
        """That of one entry of a parameter, or None if it is fixed."""
        if specs.by_entry(self.model.priors[name]):
            name, entry = specs.part_name(name, self._parameters[name].entries[entry]), 0
        return layout.places[name].start + entry if name in layout.places else None

    def unpack(self, outputs: Floats) -> tuple[Floats, Floats, dict[str, Floats]]:
        """Rows of outputs as the log density, the log prior and the named variables."""
        named = self.outputs.split(outputs)
        return named.pop(" lp"), named.pop(" log_prior"), named


@dataclass(frozen=True)
class _Source:
    key: str
    density: Density = field(compare=False)


def _density(arguments: Arguments, source: _Source) -> Scalar:
    return backpropagate(lambda: source.density._trace(arguments))


def _shared_in(graph: pm.Model) -> list[Any]:
    found = ancestors([*graph.basic_RVs, *graph.deterministics, *graph.rvs_to_values.values()])
    return [v for v in found if isinstance(v, SharedVariable) and isinstance(v.type, pt.TensorType)]


def _shape_of(variable: Any) -> tuple[int, ...]:
    if None not in variable.type.shape:
        return tuple(variable.type.shape)
    return tuple(variable.shape.eval(mode=UNCOMPILED).tolist())
