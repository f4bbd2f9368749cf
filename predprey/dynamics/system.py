"""A system of populations, declared once by its equations."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from predprey.arrays import Floats
from predprey.compiler.control import Buffer, Variable, repeat
from predprey.compiler.derivatives import backpropagate, jacobian
from predprey.compiler.routine import Arguments, Routine
from predprey.compiler.scalars import Array, Scalar, array, exp
from predprey.data.tables.checks import unmasked
from predprey.data.tables.series import SPECIES
from predprey.dynamics import expressions
from predprey.dynamics.catalogue import CATALOGUE
from predprey.dynamics.expressions import Tree
from predprey.dynamics.parsing import parse
from predprey.dynamics.solver import NO_LAP, Growth, LapSolver, Solver
from predprey.errors import InputError, NumericalError, unknown_name


class Rates(NamedTuple):
    """Each state's growth per head, and its derivatives along a last axis."""

    growth: Floats
    by_logs: Floats
    by_parameters: Floats


@dataclass(frozen=True, eq=False)
class System:
    """The differential equations of some populations. Make one with `from_rates`.

    The solver, Jacobians, isoclines, stability and the units of each parameter all follow from
    the equations. Every parameter is positive.
    """

    name: str
    parameters: tuple[str, ...]
    equations: tuple[Tree, ...]
    typical: tuple[float, ...]
    states: tuple[str, ...] = SPECIES

    @classmethod
    def from_rates(
        cls,
        rates: Callable[..., Sequence[Any]],
        *,
        name: str | None = None,
        typical: Mapping[str, float] | None = None,
        states: Sequence[str] = SPECIES,
    ) -> Self:
        """Declare a system by a function `rates(x, y, *parameters)` that returns (x', y').

        `typical` centres the default priors. It gives a parameter's usual size in units where the
        populations and the cycle's angular frequency are 1; the default is 1. For another number
        of populations, name them in `states`: the function then takes and returns as many.
        """
        from predprey.dynamics.from_python import traced

        arguments = tuple(inspect.signature(rates).parameters)
        equations, parameters = traced(rates, len(arguments), len(states)), arguments[len(states) :]
        name = name or rates.__name__.replace("_", "-")
        return cls(name, parameters, equations, _sizes(parameters, typical or {}), tuple(states))

    def __post_init__(self) -> None:
        names = (*self.states, *self.parameters)
        if not self.parameters or not all(name.isidentifier() for name in self.parameters):
            raise InputError("A system needs one named parameter or more after its states.")
        if len(self.equations) != len(self.states) or len(set(self.states)) < len(self.states):
            raise InputError("A system needs one equation for each state, and a name for each.")
        if len(self.typical) != len(self.parameters) or not all(
            0 < x < math.inf for x in self.typical
        ):
            raise InputError("Typical sizes must be positive and finite.")
        for tree in self.equations:
            expressions.check(tree, len(names))
        used = {index for tree in self.equations for index in expressions.variables_in(tree)}
        for index in sorted(set(range(len(self.states), len(names))) - used):
            raise InputError(f"No equation uses the parameter {names[index]!r}. Remove it.")

    def __repr__(self) -> str:
        return f"{self.name}: {', '.join(self.written())}"

    def written(self) -> list[str]:
        """Each equation as text."""
        names = (*self.states, *self.parameters)
        return [
            f"{state}' = {expressions.written(tree, names)}"
            for state, tree in zip(self.states, self.equations, strict=True)
        ]

    def solve(
        self,
        parameters: Mapping[str, float],
        initial_state: ArrayLike,
        time: ArrayLike,
        *,
        tolerance: float = 1e-9,
    ) -> Floats:
        """The populations, shape (time, species), starting from `initial_state` at `time[0]`."""
        state, elapsed = unmasked(initial_state), elapsed_since_first(time)
        if state.shape != (len(self.states),) or not np.all(state > 0):
            raise InputError(
                f"The initial state must be a positive number for {', '.join(self.states)}."
            )
        logs = self.log_solutions(
            self.vector(parameters), np.log(state), elapsed, tolerance, 200_000
        )
        if np.isnan(logs).any():
            raise NumericalError(
                "The solution ran away or is too stiff to follow. Check the parameters' units, "
                "or solve over a shorter time."
            )
        return np.exp(logs)

    def log_solutions(
        self,
        vectors: ArrayLike,
        logs: ArrayLike,
        elapsed: ArrayLike,
        tolerance: float,
        budget: float,
        unit: ArrayLike = 1.0,
    ) -> Floats:
        """Log populations (..., time, state) for any number of parameter vectors and starts.

        They are NaN where a solve failed. `elapsed` is in each solve's own `unit` of time.
        """
        return self._solved(vectors, logs, elapsed, tolerance, budget, unit)[0]

    def periods(
        self, vectors: ArrayLike, logs: ArrayLike, within: ArrayLike, tolerance: float
    ) -> Floats:
        """Closed orbits' laps; infinite for one that is tiny, or longer than `within`."""
        periods = self._solved(vectors, logs, [1.0], tolerance, 5000, within)[1]
        return np.where(periods < NO_LAP, periods, np.inf)

    def _solved(
        self,
        vectors: ArrayLike,
        logs: ArrayLike,
        elapsed: ArrayLike,
        tolerance: float,
        budget: float,
        unit: ArrayLike,
    ) -> tuple[Floats, Floats]:
        points, size = _joined(logs, vectors, np.asarray(unit)[..., None]), len(self.states)
        routine = self.solution.bound(elapsed, [tolerance, budget])
        out = routine.each(points.reshape(-1, points.shape[-1]), np.size(elapsed) * size + 1)
        return out[:, :-1].reshape(*points.shape[:-1], np.size(elapsed), size), out[:, -1].reshape(
            points.shape[:-1]
        )

    @cached_property
    def solution(self) -> Routine:
        """From (log start, parameters, unit of time) to the log populations, then any lap's time.

        Its data are the elapsed times and (tolerance, budget).
        """
        return Routine(_solution, self)

    @cached_property
    def solution_pullback(self) -> Routine:
        """With weights as further data: the gradient of the weighted sum of `solution`'s logs."""
        return Routine(_solution_pullback, self)

    def vector(self, parameters: Mapping[str, float]) -> Floats:
        """The parameters in this system's order, checked."""
        for name in parameters:
            if name not in self.parameters:
                raise unknown_name("parameter", name, self.parameters)
        vector = np.array([parameters.get(name, np.nan) for name in self.parameters], float)
        for name, value in zip(self.parameters, vector, strict=True):
            if not 0 < value < math.inf:
                raise InputError(f"The {self.name} system needs a positive value for {name!r}.")
        return vector

    @cached_property
    def _per_head(self) -> list[Tree]:
        return [expressions.per_head(tree, state) for state, tree in enumerate(self.equations)]

    def growth(self, parameters: Array) -> Growth:
        """For traced code, the function from log populations to their rates of change."""

        def rates(logs: Array) -> Array:
            values = [*exp(logs), *parameters]
            return array([expressions.evaluate(tree, values) for tree in self._per_head])

        return rates

    def solver(
        self, parameters: Array, start: Array, span: Scalar, tolerance: Scalar, budget: Scalar
    ) -> Solver | LapSolver:
        """For traced code, the quickest solver that suits this system."""
        kind = LapSolver if self.conservative else Solver
        return kind(self.growth(parameters), start, span, tolerance, budget)

    @cached_property
    def _rates(self) -> Routine:
        return Routine(_rates, self)

    def rates(self, vectors: ArrayLike, logs: ArrayLike) -> Rates:
        """At any number of parameter vectors and log populations, which are broadcast."""
        points, size = _joined(logs, vectors), len(self.states)
        flat = points.reshape(-1, points.shape[-1])
        out = self._rates.bound().each(flat, size * (1 + flat.shape[1]))
        out = out.reshape(*points.shape[:-1], size, 1 + flat.shape[1])
        return Rates(out[..., 0], out[..., 1 : 1 + size], out[..., 1 + size :])

    @cached_property
    def conservative(self) -> bool:
        """Whether each of two species' growth depends on the other alone, so orbits are closed."""
        from predprey.dynamics.identities import is_free_of

        count = len(self.states) + len(self.parameters)
        return len(self.states) == 2 and all(
            is_free_of(tree, state, count) for state, tree in enumerate(self._per_head)
        )

    @cached_property
    def units(self) -> Floats | None:
        """Each parameter's powers of (each state, 1/time), or None if no powers will do.

        A change of units leaves the growth per head as it is, but for the factor of time. That is
        a linear condition on the powers, which holds everywhere if it does at arbitrary points.
        """
        rng, size = np.random.default_rng(0), len(self.parameters)
        vectors = rng.uniform(0.5, 2, (20 + size, size))
        rates = self.rates(vectors, rng.uniform(-0.7, 0.7, (len(vectors), len(self.states))))
        response = (rates.by_parameters * vectors[:, None]).reshape(-1, size)
        needed = np.dstack([-rates.by_logs, rates.growth]).reshape(len(response), -1)
        if not (np.isfinite(response).all() and np.isfinite(needed).all()):
            return None
        powers = np.linalg.lstsq(response, needed)[0]
        return powers.round(9) + 0.0 if np.allclose(response @ powers, needed) else None

    def to_dict(self) -> dict[str, Any]:
        """The declaration as JSON data."""
        return asdict(self)

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`."""
        names, states = (
            tuple(map(str, own)) for own in (saved["parameters"], saved.get("states", SPECIES))
        )
        typical = tuple(map(float, saved["typical"]))
        return cls(str(saved["name"]), names, tuple(saved["equations"]), typical, states)


def elapsed_since_first(time: ArrayLike) -> Floats:
    """Times since the first, checked."""
    time = unmasked(time)
    if (
        time.ndim != 1
        or not time.size
        or not (np.isfinite(time).all() and (np.diff(time) >= 0).all())
    ):
        raise InputError("Times must be a list of numbers in increasing order.")
    return time - time[0]


def _sizes(parameters: Sequence[str], typical: Mapping[str, float]) -> tuple[float, ...]:
    for name in typical:
        if name not in parameters:
            raise unknown_name("parameter", name, parameters)
    return tuple(float(typical.get(name, 1)) for name in parameters)


def _joined(*parts: ArrayLike) -> Floats:
    """Side by side on their last axes, with the other axes broadcast."""
    arrays = [np.asarray(part, float) for part in parts]
    leading = np.broadcast_shapes(*(part.shape[:-1] for part in arrays))
    return np.concatenate([np.broadcast_to(a, (*leading, a.shape[-1])) for a in arrays], axis=-1)


def _rates(arguments: Arguments, system: System) -> None:
    size = len(system.states)
    point = arguments.x.read(size + len(system.parameters))
    growth, slopes = jacobian(lambda x: system.growth(x[size:])(x[:size]), point)
    arguments.out.write(np.column_stack([growth, slopes]))


def _follow(arguments: Arguments, system: System, use: Callable[[Scalar, Array], None]) -> Scalar:
    """Hand each time's log populations to `use`, with their place. Returns any lap's time."""
    (times, settings), size = arguments.data(2), len(system.states)
    point = arguments.x.read(size + len(system.parameters) + 1)
    unit = Buffer(arguments.x.address)[len(point) - 1]
    solver = system.solver(
        point[size:-1], point[:size], unit * times[times.size - 1], *settings.read(2)
    )
    with repeat(times.size) as row:
        use(row * size, solver.at(unit * times[row]))
    return solver.period if isinstance(solver, LapSolver) else NO_LAP


def _solution(arguments: Arguments, system: System) -> None:
    period = _follow(arguments, system, lambda at, logs: arguments.out.at(at).write(logs))
    arguments.out[arguments.data(1)[0].size * len(system.states)] = period


def _solution_pullback(arguments: Arguments, system: System) -> Scalar:
    weights = arguments.data(3)[2]

    def weighted_sum() -> Scalar:
        total = Variable()
        _follow(
            arguments,
            system,
            lambda at, logs: total.add(sum(weights.at(at).read(len(logs)) * logs)),
        )
        return total.get()  # type: ignore[no-any-return]

    return backpropagate(weighted_sum)


def get_system(system: str | System) -> System:
    """A built-in system by name, or the user's own as it is."""
    if isinstance(system, System):
        return system
    if not isinstance(system, str) or system not in CATALOGUE:
        raise unknown_name("system", system, CATALOGUE)
    return _built_in(system)


@cache
def _built_in(name: str) -> System:
    entry = CATALOGUE[name]
    states, parameters = tuple(entry.equations), tuple(entry.example)
    equations = tuple(
        parse(text, (*states, *parameters).index) for text in entry.equations.values()
    )
    return System(name, parameters, equations, _sizes(parameters, entry.typical), states)
