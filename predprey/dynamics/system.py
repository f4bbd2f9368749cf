"""A system of populations, declared once by its equations."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from dataclasses import field as dataclass_field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from predprey.arrays import Floats
from predprey.compiler.control import Buffer, Variable, repeat
from predprey.compiler.derivatives import backpropagate, jacobian
from predprey.compiler.layout import Layout
from predprey.compiler.routine import Arguments, Routine
from predprey.compiler.scalars import Array, Scalar, array, detach, exp, largest, where
from predprey.data.tables.checks import unmasked
from predprey.data.tables.labels import SPECIES
from predprey.dynamics import delays, expressions
from predprey.dynamics.catalogue import (
    LOG_LINEAR,
    Entry,
    Offers,
    entry_of,
    gompertz_parameters,
)
from predprey.dynamics.declared_events import DeclaredEvent
from predprey.dynamics.definitions import POSITIVE, RANGES, REAL, UNIT, Definitions
from predprey.dynamics.expressions import Tree
from predprey.dynamics.failures import failure_of_solve
from predprey.dynamics.parsing import TIME, parse
from predprey.dynamics.solver import NO_LAP, LapSolver, Solver, Stepper
from predprey.dynamics.steps import Field, Growth
from predprey.dynamics.system_file import (
    MOST_PARAMETERS,
    MOST_STATES,
    read_system,
    typical_sizes,
    with_time_last,
)
from predprey.dynamics.units import cancelling, symmetry
from predprey.errors import InputError, NumericalError, unknown_name
from predprey.files import PathLike

MOST_GENERATIONS = 1_000_000
_WANTED = {POSITIVE: "positive value", REAL: "value", UNIT: "value between 0 and 1"}


class Rates(NamedTuple):
    """Each state's growth per head, and its derivatives along a last axis."""

    growth: Floats
    by_logs: Floats
    by_parameters: Floats


@dataclass(frozen=True, eq=False)
class System:
    """The equations of some populations. Make one with `from_file` or `from_rates`.

    The solver, Jacobians, isoclines, stability and the units of each parameter all follow from
    the equations. They are rates of change or, if `discrete`, the next generation. Every parameter
    is positive, but for the slopes and intercepts of a `log_linear` map, and unless its
    `definitions` give it another range.

    Equations that hold the time are solved as they stand. Their equilibria and stability are those
    of the system at rest: each sine and cosine of the time is 0, and the time is else the `moment`.

    Equations that hold a `lag` are solved as the `unrolled` system. Their own `rates` take each
    state's past to be its present, as it is at an equilibrium.
    """

    name: str
    parameters: tuple[str, ...]
    equations: tuple[Tree, ...]
    typical: tuple[float, ...]
    states: tuple[str, ...] = SPECIES
    discrete: bool = False
    log_linear: bool = False
    is_from_file: bool = False
    moment: float = 0.0
    definitions: Definitions = dataclass_field(default_factory=Definitions, compare=False)
    events: tuple[DeclaredEvent, ...] = ()

    @classmethod
    def from_file(cls, path: PathLike) -> Self:
        """Read a TOML file with `[rates]`, `[map]` or `[events]`. Nothing in it is ever run."""
        return cls(**read_system(path)._asdict(), is_from_file=True)

    @classmethod
    def from_rates(
        cls,
        rates: Callable[..., Sequence[Any]],
        *,
        name: str | None = None,
        typical: Mapping[str, float] | None = None,
        states: Sequence[str] = SPECIES,
        discrete: bool = False,
    ) -> Self:
        """Declare a system by a function `rates(x, y, *parameters)` that returns (x', y').

        `typical` centres the default priors. It gives a parameter's usual size in units where the
        populations and the cycle's angular frequency are 1; the default is 1. For another number
        of populations, name them in `states`: the function then takes and returns as many. If
        `discrete`, it returns the next generation. An argument named `time` is the time.
        """
        from predprey.dynamics.from_python import traced

        arguments = tuple(inspect.signature(rates).parameters)
        parameters, equations = with_time_last(
            states, arguments[len(states) :], traced(rates, len(arguments), len(states))
        )
        name = name or rates.__name__.replace("_", "-")
        sizes = typical_sizes(parameters, typical or {})
        return cls(name, parameters, tuple(equations), sizes, tuple(states), discrete)

    def __post_init__(self) -> None:
        names = (*self.states, *self.parameters)
        if len(self.states) > MOST_STATES or len(self.parameters) > MOST_PARAMETERS:
            raise InputError(
                f"A system may have {MOST_STATES} states and {MOST_PARAMETERS} parameters. "
                "Leave some out, or join them."
            )
        if self.log_linear and self.parameters != gompertz_parameters(self.states, self.order):
            raise InputError("Only the gompertz system is log-linear.")
        if not self.parameters or not all(name.isidentifier() for name in self.layout.shapes):
            raise InputError("A system needs one named parameter or more after its states.")
        if len(self.equations) != len(self.states) or len(set(self.states)) < len(self.states):
            raise InputError("A system needs one equation for each state, and a name for each.")
        if len(self.typical) != len(self.parameters) or not all(
            0 < x < math.inf for x in self.typical
        ):
            raise InputError("Typical sizes must be positive and finite.")
        for state, tree in zip(self.states, self.equations, strict=True):
            expressions.check(tree, len(names) + 1, state)
        for event in self.events:
            expressions.check(event.rate, len(names) + 1, event.name)
        used = {index for tree in self.equations for index in expressions.variables_in(tree)}
        if unused := set(range(len(self.states), len(names))) - used:
            raise InputError(f"No equation uses the parameter {names[min(unused)]!r}. Remove it.")
        if len(self.sources) > MOST_STATES:
            raise InputError(
                f"The delays need {len(self.stages)} hidden stages, and a system may have "
                f"{MOST_STATES} states with those. Use shorter lags or, in rates, fewer stages, as "
                f"in lag({self.states[0]}, tau, 3)."
            )

    @cached_property
    def stages(self) -> list[delays.Stage]:
        """The hidden stages that serve its delays."""
        return delays.stages_of(self.equations, self.states, self.discrete)

    @property
    def order(self) -> int:
        """The number of generations on which a map's next one depends."""
        return 1 + max((stage.position for stage in self.stages), default=0)

    @property
    def sources(self) -> list[int]:
        """For each state of the `unrolled` system, the place of the species that it holds."""
        return [*range(len(self.states)), *(stage.source for stage in self.stages)]

    @cached_property
    def unrolled(self) -> "System":
        """The system with no lags, which has the `stages` as further states."""
        if not self.stages:
            return self
        chains = self.stages, self.states, self.discrete
        equations = [delays.with_stages(tree, *chains) for tree in self.equations]
        names = [f"{self.states[x.source]} (stage {n})" for n, x in enumerate(self.stages, 1)]
        return replace(
            self,
            states=(*self.states, *names),
            equations=(*equations, *delays.stage_equations(*chains)),
            log_linear=False,
            events=tuple(x._replace(rate=delays.with_stages(x.rate, *chains)) for x in self.events),
        )

    @property
    def variables(self) -> tuple[str, ...]:
        """The name of each variable that an equation may hold, in the order of their indices."""
        return (*self.states, *self.parameters, TIME)

    def _holds_time(self, trees: Sequence[Tree]) -> bool:
        return any(len(self.variables) - 1 in expressions.variables_in(tree) for tree in trees)

    @cached_property
    def is_timed(self) -> bool:
        """Whether some equation holds the time."""
        return self._holds_time(self.equations)

    @property
    def has_trend(self) -> bool:
        """Whether some equation holds the time outside sin and cos."""
        return self.is_timed and self._holds_time(self._per_head_at_rest)

    @cached_property
    def time_as_parameter(self) -> "System":
        """A system of the same equations with any time as their last parameter, which shows all
        their units.
        """
        if not self.is_timed:
            return self
        return replace(self, parameters=(*self.parameters, TIME), typical=(*self.typical, 1.0))

    @property
    def offers(self) -> Offers:
        """What it declares beyond its equations, such as derived quantities."""
        if self.log_linear:
            return LOG_LINEAR
        return self._entry.offers if self._entry else Offers()

    @cached_property
    def layout(self) -> Layout:
        """The parameters by name. Those such as `B[prey,predator]` are one array over states."""
        parts = (name.partition("[") for name in self.parameters)
        size = len(self.states)
        return Layout(
            **{name: (size,) * (at.count(",") + 1) if at else () for name, _, at in parts}
        )

    def range_of(self, name: str) -> str:
        """A parameter's range: "positive", "real", or "unit" for between 0 and 1."""
        if self.log_linear:
            return POSITIVE if name.startswith("reference") else REAL
        return self.definitions.range_of(name)

    @property
    def signed(self) -> tuple[str, ...]:
        """The parameters that may be zero or negative."""
        return tuple(name for name in self.layout.shapes if self.range_of(name) == REAL)

    @property
    def is_for_any_size(self) -> bool:
        """Whether it is a built-in one that takes any number of species."""
        return self.log_linear or not self.offers.has_links

    @property
    def is_built_in(self) -> bool:
        """Whether these are the catalogue's equations, whatever the states are called."""
        return self.log_linear or self._entry is not None

    @cached_property
    def _entry(self) -> Entry | None:
        """The catalogue's entry, if it has the same equations, however they are written."""
        entry = entry_of(self.name, len(self.states))
        if entry is None or self.is_from_file or tuple(entry.example) != self.parameters:
            return None
        if (len(entry.equations), entry.discrete) != (len(self.states), self.discrete):
            return None
        point = np.random.default_rng(0).uniform(0.5, 2, len(self.variables)).tolist()
        mine, theirs = (
            [float(expressions.evaluate(tree, point)) for tree in trees]
            for trees in (self.equations, parsed(entry))
        )
        return entry if np.allclose(mine, theirs, rtol=1e-9, atol=0) else None

    def __repr__(self) -> str:
        return f"{self.name}: {', '.join(self.written())}"

    def written(self) -> list[str]:
        """Each equation as text."""
        names, form = self.variables, "next {}" if self.discrete else "{}'"
        return [
            form.format(state) + f" = {expressions.written(tree, names)}"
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
        """The populations, shape (time, species), starting from `initial_state` at `time[0]`.

        A map's times count its generations. For any delay, the populations were steady before.
        """
        state, elapsed = unmasked(initial_state), self.elapsed(time)
        if state.shape != (len(self.states),) or not np.all(state > 0):
            raise InputError(
                f"The initial state must be a positive number for {', '.join(self.states)}."
            )
        started, vector = self.unrolled.starting_at(time), self.vector(parameters)
        start = np.log(state)[self.sources]
        limits = (tolerance, 200_000)
        logs = started._solved(started.solution, vector, start, elapsed, *limits, 1.0)[0]
        if np.isnan(logs).any():
            failure = failure_of_solve(started, vector, start, elapsed[-1], *limits)
            reason = failure or "Check the parameters' units, or solve over a shorter time."
            raise NumericalError(f"The system cannot be solved that far. {reason}")
        return np.exp(logs[:, : len(state)])

    def starting_at(self, time: ArrayLike) -> "System":
        """The system whose `solution` starts at the first of these times."""
        return replace(self, moment=float(unmasked(time)[0])) if self.is_timed else self

    def elapsed(self, time: ArrayLike) -> Floats:
        """Times since the first, checked."""
        elapsed = elapsed_since_first(time)
        if self.discrete and not np.allclose(elapsed, elapsed.round().clip(max=MOST_GENERATIONS)):
            raise InputError(
                f"A map's times must be whole generations, at most {MOST_GENERATIONS:,} of them."
            )
        return elapsed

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

        They are those of the system at rest, and NaN where a solve failed. `elapsed`
        is in each solve's own `unit` of time.
        """
        return self._solved(
            self._solution_at_rest, vectors, logs, elapsed, tolerance, budget, unit
        )[0]

    def periods(
        self, vectors: ArrayLike, logs: ArrayLike, within: ArrayLike, tolerance: float
    ) -> Floats:
        """Closed orbits' laps; infinite for one that is tiny, or longer than `within`."""
        periods = self._solved(
            self._solution_at_rest, vectors, logs, [1.0], tolerance, 5000, within
        )[1]
        return np.where(periods < NO_LAP, periods, np.inf)

    def _solved(
        self,
        solution: Routine,
        vectors: ArrayLike,
        logs: ArrayLike,
        elapsed: ArrayLike,
        tolerance: float,
        budget: float,
        unit: ArrayLike,
    ) -> tuple[Floats, Floats]:
        points, size = _joined(logs, vectors, np.asarray(unit)[..., None]), len(self.states)
        routine = solution.bound(elapsed, [tolerance, budget])
        out = routine.each(points.reshape(-1, points.shape[-1]), np.size(elapsed) * size + 1)
        return out[:, :-1].reshape(*points.shape[:-1], np.size(elapsed), size), out[:, -1].reshape(
            points.shape[:-1]
        )

    @cached_property
    def solution(self) -> Routine:
        """From (log start, parameters, unit of time) to the log populations, then any lap's time.

        Its data are the elapsed times and (tolerance, budget). The time starts at `moment`.
        """
        return Routine(_solution, self, self.is_timed)

    @cached_property
    def _solution_at_rest(self) -> Routine:
        return Routine(_solution, self, False) if self.is_timed else self.solution

    @cached_property
    def solution_pullback(self) -> Routine:
        """A routine that gives, with weights as further data: the gradient of the weighted sum of
        `solution`'s logs.
        """
        return Routine(_solution_pullback, self)

    def vector(self, parameters: Mapping[str, Any]) -> Floats:
        """The parameters in this system's order, checked."""
        for name in parameters:
            if name not in self.layout.shapes:
                raise unknown_name("parameter", name, self.layout.shapes)
        vector = np.empty(self.layout.size)
        for name, shape in self.layout.shapes.items():
            try:
                values = np.broadcast_to(np.asarray(parameters.get(name, np.nan), float), shape)
            except (TypeError, ValueError):
                values = np.array(np.nan)
            low, high = RANGES[self.range_of(name)]
            if not (np.isfinite(values) & (low < values) & (values <= high)).all():
                wanted = _WANTED[self.range_of(name)]
                size = f", of shape {shape}" if shape else ""
                raise InputError(f"The {self.name} system needs a {wanted} for {name!r}{size}.")
            vector[self.layout.places[name]] = values.ravel()
        return vector

    @cached_property
    def _per_head(self) -> list[Tree]:
        trees = [expressions.per_head(tree, state) for state, tree in enumerate(self.equations)]
        return [expressions.logarithm(x, len(trees)) for x in trees] if self.discrete else trees

    @cached_property
    def _per_head_at_rest(self) -> list[Tree]:
        def calmed(part: list[Any]) -> Tree | None:
            return 0.0 if part[0] in expressions.WAVES and self._holds_time([part]) else None

        return [expressions.substituted(tree, calmed) for tree in self._per_head]

    def field(
        self, parameters: Array, present: Array | None, time_at: Callable[[Scalar], Scalar]
    ) -> Field:
        """For traced code, the growth through time. `time_at` gives the time at a clock."""
        at_rest = Field(self.growth(parameters, present))
        if not self.is_timed:
            return at_rest
        index, sizes = len(self.variables) - 1, np.ones(len(self.states))
        functions = (*expressions.WAVES, "tanh")
        angles = [
            x for tree in self.equations for x in expressions.arguments_of(tree, functions, index)
        ]

        def angles_at(clock: Array) -> Array:
            values = [*sizes, *detach(parameters), time_at(clock[0])]
            return array([expressions.evaluate(angle, values) for angle in angles])

        pace = largest(abs(jacobian(angles_at, array([0.0]))[1][:, 0])) if angles else 0.0
        return at_rest._replace(
            pace=detach(pace),
            growth_at=lambda clock: self.growth(parameters, present, time_at(clock)),
        )

    def growth(
        self, parameters: Array, present: Array | None = None, time: "Scalar | None" = None
    ) -> Growth:
        """For traced code, the function from log populations to their growth per head.

        For a map, that is the change of the logs in one generation. A species that is not `present`
        is exactly zero to the others, and its own log stands still. Without a `time`, the system
        is at rest.
        """
        here = np.ones(len(self.states)) if present is None else present
        trees = self._per_head_at_rest if time is None else self._per_head
        now = self.moment if time is None else time

        def rate(state: int, sizes: Array) -> Scalar:
            others = where(here, sizes, 0.0)
            values = [*others[:state], sizes[state], *others[state + 1 :], *parameters, now]
            return where(here[state], expressions.evaluate(trees[state], values), 0.0)  # type: ignore[no-any-return]

        return lambda logs: array([rate(state, exp(logs)) for state in range(len(logs))])

    def solver(
        self,
        field: Field,
        start: Array,
        span: Scalar,
        tolerance: Scalar,
        budget: Scalar,
        forced: bool = False,
    ) -> Solver | LapSolver | Stepper:
        """For traced code, the quickest solver that suits this system. No `forced` orbit closes."""
        if self.discrete:
            return Stepper(field, start)
        if self.conservative and not forced:
            return LapSolver(field.growth, start, span, tolerance, budget)
        return Solver(field, start, span, tolerance, budget, may_be_stiff=not self.conservative)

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

        count = len(self.variables)
        return (
            len(self.states) == 2
            and not (self.discrete or self.stages)
            and all(is_free_of(tree, state, count) for state, tree in enumerate(self._per_head))
        )

    @cached_property
    def prey_first(self) -> slice:
        """Turns two states round if the first is the predator, and leaves any others in order."""
        if len(self.states) != 2 or self.is_built_in:
            return slice(None)
        slopes = self.rates(self.typical, np.zeros(2)).by_logs
        return slice(None, None, -1 if slopes[0, 1] > 0 > slopes[1, 0] else 1)

    @cached_property
    def _symmetry(self) -> tuple[Floats, Floats]:
        rescalings, powers = symmetry(self.time_as_parameter)
        return rescalings, powers[: len(self.parameters)]

    @property
    def rescalings(self) -> Floats:
        """Projects a change in the log units of (each state, 1/time) on those that the parameters
        can make up for. Where one state passes into another as it is, the two share a unit."""
        return self._symmetry[0]

    @property
    def powers(self) -> Floats:
        """Each parameter's powers of (each state, 1/time), as far as the `rescalings` go."""
        return self._symmetry[1].round(9) + 0.0

    @cached_property
    def trades(self) -> Floats:
        """As columns, the changes of the log parameters that cancel, as in a product of two."""
        return cancelling(self)

    @cached_property
    def units(self) -> Floats | None:
        """Each parameter's powers of (each state, 1/time), or None if the equations fix a unit."""
        together = np.repeat(np.eye(2), [len(self.states), 1], axis=0)
        if not np.allclose(self.rescalings @ together, together, atol=1e-6):
            return None
        return self.powers

    def to_dict(self) -> dict[str, Any]:
        """The declaration as JSON data."""
        unused = [name for name in ("definitions", "events") if not getattr(self, name)]
        return {name: value for name, value in asdict(self).items() if name not in unused}

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`."""
        names, states = (
            tuple(map(str, listed_names))
            for listed_names in (saved["parameters"], saved.get("states", SPECIES))
        )
        typical = tuple(map(float, saved["typical"]))
        kinds = (bool(saved.get(kind)) for kind in ("discrete", "log_linear", "is_from_file"))
        discrete, log_linear, is_from_file = kinds
        equations, moment = tuple(saved["equations"]), float(saved.get("moment", 0.0))
        name, definitions = str(saved["name"]), Definitions.of(saved.get("definitions", {}))
        kind = discrete, log_linear, is_from_file
        events = tuple(
            DeclaredEvent(str(label), rate, tuple(map(int, change)))
            for label, rate, change in saved.get("events", ())
        )
        return cls(name, names, equations, typical, states, *kind, moment, definitions, events)


def parsed(entry: Entry) -> tuple[Tree, ...]:
    """The equations of one of the catalogue's systems."""
    names = (*entry.equations, *entry.example)
    return tuple(parse(text, names.index) for text in entry.equations.values())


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


def _joined(*parts: ArrayLike) -> Floats:
    """Side by side on their last axes, with the other axes broadcast."""
    arrays = [np.asarray(part, float) for part in parts]
    leading = np.broadcast_shapes(*(part.shape[:-1] for part in arrays))
    joined, start = np.empty((*leading, sum(part.shape[-1] for part in arrays))), 0
    for part in arrays:
        joined[..., start : (start := start + part.shape[-1])] = part
    return joined


def _rates(arguments: Arguments, system: System) -> None:
    size = len(system.states)
    point = arguments.x.read(size + len(system.parameters))
    growth, slopes = jacobian(lambda x: system.growth(x[size:])(x[:size]), point)
    arguments.out.write(np.column_stack([growth, slopes]))


def _follow(
    arguments: Arguments, system: System, time_runs: bool, use: Callable[[Scalar, Array], None]
) -> Scalar:
    """Hand each time's log populations to `use`, with their place. Returns any lap's time."""
    (times, settings), size = arguments.data(2), len(system.states)
    point = arguments.x.read(size + len(system.parameters) + 1)
    unit = Buffer(arguments.x.address)[len(point) - 1]
    field = Field(system.growth(point[size:-1]))
    if time_runs:
        field = system.field(point[size:-1], None, lambda elapsed: system.moment + elapsed)
    tolerance, budget = settings.read(2)
    span = unit * times[times.size - 1]
    solver = system.solver(field, point[:size], span, tolerance, budget, forced=time_runs)
    with repeat(times.size) as row:
        use(row * size, solver.at(unit * times[row]))
    return solver.period if isinstance(solver, LapSolver) else NO_LAP


def _solution(arguments: Arguments, system: System, time_runs: bool) -> None:
    period = _follow(
        arguments, system, time_runs, lambda at, logs: arguments.out.at(at).write(logs)
    )
    arguments.out[arguments.data(1)[0].size * len(system.states)] = period


def _solution_pullback(arguments: Arguments, system: System) -> Scalar:
    weights = arguments.data(3)[2]

    def weighted_sum() -> Scalar:
        total = Variable()
        _follow(
            arguments,
            system,
            system.is_timed,
            lambda at, logs: total.add(sum(weights.at(at).read(len(logs)) * logs)),
        )
        return total.get()  # type: ignore[no-any-return]

    return backpropagate(weighted_sum)
