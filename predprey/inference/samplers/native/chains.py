"""One run of the chains on a warped posterior: their starts, their warm-up and their threads."""

import contextlib
import itertools
import math
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from predprey.arrays import Floats, Ints
from predprey.errors import NumericalError
from predprey.inference.progress import progress_bar
from predprey.inference.samplers.interface import RawDraws
from predprey.inference.samplers.native.leapfrog import TERM
from predprey.inference.samplers.native.overlaid_modes import POINT, Warp
from predprey.inference.samplers.native.transitions import (
    SETTINGS,
    STATE,
    STATISTICS,
    STEP,
    TRANSITIONS,
)
from predprey.inference.samplers.native.tuning import Tuning
from predprey.inference.samplers.native.umbrella import Umbrella

_WINDOWS = (0.25, 0.7, 1.0)  # where each ends, in the warm-up; the last tunes only the step sizes
_KINDS = {"diverging": bool, "maxdepth_reached": bool, "depth": int, "n_steps": int}
_MOST_OF_A_CHAIN = 1.5  # times an equal share of the gradients
_TRIES = 200  # for a chain's start
_DROP = 10  # in log density, that a start may have beyond 1 for each coordinate


@dataclass
class Allowance:
    """The most `gradients` that some runs may take, and the time by which they must end."""

    gradients: float = math.inf
    deadline: float = math.inf
    spent: int = 0
    pace: float = 0.0  # gradients for each transition, in the latest run


_allowance = ContextVar[Allowance | None]("allowance", default=None)


@contextlib.contextmanager
def limited_to(allowance: Allowance) -> Iterator[None]:
    """Within this, a run raises `TimeoutError` at the deadline, or if it would overspend."""
    token = _allowance.set(allowance)
    try:
        yield
    finally:
        _allowance.reset(token)


@dataclass(frozen=True)
class RunSettings:
    """How long and how carefully to sample. `short_share` of the transitions are quarter turns.

    After each, about so many parts are `offered` as the next one, at a gradient each.
    The tails get `boost` times their share of the transitions (see `umbrella`). A chain that has
    had well over its share of the `gradients` finishes in haste.
    """

    chains: int
    draws: int
    tune: int
    target_accept: float = 0.8
    max_depth: int = 9
    short_share: float = 0.0
    most_cuts: int = 64
    offered: float = math.inf
    boost: float = 1.0
    gradients: float = math.inf


@dataclass(frozen=True)
class Run:
    """Draws of z (chain, draw, coordinate), and the modes' records (chain × draw, mode, entry)."""

    warp: Warp
    z: Floats
    records: Floats
    statistics: dict[str, NDArray[Any]]
    gradients: int  # of the model's density, warm-up included

    @cached_property
    def shares(self) -> Floats:
        """Each mode's probability, given each draw."""
        terms = np.exp(self.records[..., TERM] - self.records[..., TERM].max(axis=1, keepdims=True))
        return terms / terms.sum(axis=1, keepdims=True)

    @property
    def length(self) -> int:
        """The number of draws in each chain."""
        return int(self.z.shape[1])

    @property
    def points(self) -> Floats:
        return self.records[..., POINT : POINT + self.warp.density.size]

    @property
    def diverging(self) -> float:
        """The share of transitions that diverged."""
        return float(self.statistics["diverging"].mean())

    @property
    def steps(self) -> float:
        """The mean number of gradients in a transition."""
        return float(self.statistics["n_steps"].mean())

    @property
    def likeliest(self) -> tuple[Floats, Ints]:
        """Each draw's point in its likeliest part, and that part's mode."""
        parts = self.shares.argmax(axis=1)
        return self.points[np.arange(len(parts)), parts], self.warp.mixture.modes[parts]

    def after(self, earlier: Floats) -> tuple[Floats, Floats]:
        """Its `points` and `shares`, after some earlier draws that each go to the nearest part."""
        nearest = (self.warp.places_of(earlier) ** 2).sum(axis=2).argmin(axis=0)
        parts = len(self.warp.parts)
        points = np.concatenate([earlier[:, None].repeat(parts, axis=1), self.points])
        return points, np.vstack([np.eye(parts)[nearest], self.shares])

    def last_points(self) -> Floats:
        """The shared parameters at which each chain ended."""
        return self.likeliest[0][self.length - 1 :: self.length]

    def of_main_mode(self, most: int) -> Floats:
        """Evenly spaced points of the mode that has the most."""
        points, modes = self.likeliest
        points = points[modes == np.bincount(modes).argmax()]
        return points[:: math.ceil(len(points) / most)]

    def drawn(self, rng: np.random.Generator) -> RawDraws:
        """The draws, with a mode chosen for each by its share."""
        density, modes, shape = self.warp.density, self.warp.mixture.modes, self.z.shape[:2]
        count = len(self.records)
        chosen = (self.shares.cumsum(axis=1)[:, :-1] < rng.random((count, 1))).sum(axis=1)
        outputs = self.records[np.arange(count), chosen, POINT + density.size :]
        statistics = {name: values for name, values in self.statistics.items() if name != "part"}
        shares = self.shares @ (modes[:, None] == np.arange(modes.max() + 1))
        return RawDraws(
            outputs.reshape(*shape, outputs.shape[1]),
            self.z[..., density.whole :],
            statistics | {"mode": modes[chosen].reshape(shape)},
            shares.reshape(*shape, -1),
            self.z[..., : density.size if len(set(modes)) > 1 else 0],
        )

    def then(self, later: "Run") -> "Run":
        """The run followed by the draws that the same chains made next."""

        def joined(*both: Floats) -> Floats:
            by_chain = [part.reshape(len(self.z), -1, *part.shape[1:]) for part in both]
            return np.hstack(by_chain).reshape(-1, *both[0].shape[1:])

        statistics = {k: np.hstack([v, later.statistics[k]]) for k, v in self.statistics.items()}
        z, records = np.hstack([self.z, later.z]), joined(self.records, later.records)
        return Run(self.warp, z, records, statistics, later.gradients)


class Chains:
    """Chains that are tuned together, and can then be run for more and more draws."""

    def __init__(
        self,
        warp: Warp,
        plan: RunSettings,
        cores: int | None,
        rng: np.random.Generator,
        bars: bool,
        starts: Sequence[Floats] = (),
    ) -> None:
        """`bars` shows progress on standard error. The first chains go on from any `starts`."""
        self._warp, self._plan, self._bars = warp, plan, bars
        # Threads that share the cores end together, where a queue of chains would leave some idle.
        self._threads, self.gradients = cores or plan.chains, 0
        resumed = filter(None, (_resumed(warp, point, rng) for point in starts[: plan.chains]))
        fresh = (start_of_chain(warp, rng) for _ in itertools.count())
        z, parts = zip(*itertools.islice(itertools.chain(resumed, fresh), plan.chains), strict=True)
        roots = np.sqrt(warp.mixture.weights)
        self._chances = np.minimum(1, plan.offered * roots / roots.sum())
        begun = {"seed": rng.integers(2**52, size=plan.chains), "part": parts}
        begun |= {"transitions": 0, "kept": 0, "spent": 0}
        self._umbrella = Umbrella(warp.density.size)
        self._z, self._states = np.array(z), STATE.pack((plan.chains,), begun)
        self._tuning = Tuning.first(len(warp.parts), warp.size, warp.density.size)
        # The first pilots go by the modes' true weights, since they must find those that matter.
        self._favours = -np.log(roots) if plan.boost > 1 else np.zeros(len(roots))
        ends = np.round(np.multiply(_WINDOWS, plan.tune)).astype(int)
        for end, count in zip(ends, np.diff(ends, prepend=0), strict=True):
            slopes = np.empty((plan.chains, count, len(warp.parts), warp.size))
            run = self._run(count, slopes)
            self._tuning = self._tuning.with_steps(run.statistics)
            if end < plan.tune:
                self._tuning = self._tuning.with_metrics(run.z, slopes, run.shares)
            if end == ends[1]:
                self._umbrella = Umbrella.over(run.z[..., : warp.density.size], plan.boost)
                self._favours = np.zeros(len(roots))

    @property
    def _transitions(self) -> float:
        return float(STATE.split(self._states)["transitions"].sum())

    def run(self, draws: int) -> Run:
        return self._run(draws, None)

    def _run(self, count: int, slopes: Floats | None) -> Run:
        """Run each chain. With an array for the `slopes`, it is part of the warm-up."""
        allowance = _allowance.get() or Allowance()
        if allowance.spent + allowance.pace * self._plan.chains * count > allowance.gradients:
            raise TimeoutError
        warp, plan, parts = self._warp, self._plan, len(self._warp.parts)
        z = np.empty((plan.chains, count, warp.size))
        records = np.empty((plan.chains, count, parts, warp.record_size))
        statistics = np.empty((plan.chains, count, STATISTICS.size))
        given: dict[str, float] = {
            "size": warp.size,
            "dense": warp.density.size,
            "outputs": warp.record_size - 1,
            "count": count,
            "most_places": 2**plan.max_depth,
            "most_cuts": plan.most_cuts,
            "allowance": _MOST_OF_A_CHAIN * plan.gradients / plan.chains,
            "short_share": plan.short_share,
            "stop": 0,
            "target_accept": 0 if slopes is None else plan.target_accept,
        }
        settings, tuning = SETTINGS.pack((), given), self._tuning
        boosted = [self._umbrella.of(part) for part in warp.parts]
        links, before = [part.link for part in boosted], self._transitions
        shared = links, self._chances, self._favours, self._umbrella, tuning.packed(), settings

        def follow(chain: int) -> None:
            steps = STEP.pack((parts,), {"log_size": tuning.log_steps, "visits": tuning.visits})
            of_chain = z[chain], records[chain], () if slopes is None else slopes[chain]
            routine = TRANSITIONS.bound(
                *shared, self._states[chain], steps, *of_chain, statistics[chain]
            )
            routine(self._z[chain])

        with ThreadPoolExecutor(self._threads) as pool:
            try:
                tasks = [pool.submit(follow, chain) for chain in range(plan.chains)]
                self._wait(tasks, count, allowance.deadline)
            finally:
                settings[SETTINGS.places["stop"]] = 1
        self._z, columns = z[:, -1].copy(), STATISTICS.split(statistics)
        offers = self._chances.sum() - self._chances[columns["part"].astype(int)]
        gradients = int(columns["n_steps"].sum() + offers.mean() * (self._transitions - before))
        self.gradients, allowance.spent = self.gradients + gradients, allowance.spent + gradients
        allowance.pace = gradients / max(1, plan.chains * count)
        columns = {name: column.astype(_KINDS.get(name, float)) for name, column in columns.items()}
        return Run(warp, z, records.reshape(-1, parts, warp.record_size), columns, self.gradients)

    def _wait(self, tasks: list[Future[None]], count: int, deadline: float) -> None:
        """Until all chains have ended, or one has raised. Short spells let Ctrl-C through."""
        done = STATE.split(self._states)["kept"]
        before = done.sum()
        with contextlib.ExitStack() as stack:
            show: Callable[[float], None] | None = None
            while time.monotonic() < deadline:
                ended, running = wait(tasks, 0.25, FIRST_EXCEPTION)
                for task in ended:
                    task.result()
                if not running:
                    return
                if self._bars:
                    show = show or stack.enter_context(progress_bar("Sampling", count * len(done)))
                    show(done.sum() - before)
        raise TimeoutError


def _resumed(warp: Warp, point: Floats, rng: np.random.Generator) -> tuple[Floats, int] | None:
    """The z and the nearest part for an earlier draw, unless no part reaches that far."""
    places = warp.places_of(point[None])[:, 0]
    part = int((places**2).sum(axis=1).argmin())
    z = np.append(places[part], rng.uniform(-1, 1, warp.size - len(point)))
    terms = warp.terms(z)
    lowest = warp.terms(np.zeros(warp.size)).max() - 2 * _DROP - warp.size
    return (z, part) if terms[part] > lowest else None


def start_of_chain(warp: Warp, rng: np.random.Generator) -> tuple[Floats, int]:
    """A point near the modes, and a part drawn by its share there.

    A chain that starts where the density falls steeply never moves, so it starts as high as a draw.
    """
    lowest = warp.terms(np.zeros(warp.size)).max() - _DROP - warp.size
    for width in np.geomspace(1, 1e-3, _TRIES):
        z = rng.uniform(-width, width, warp.size)
        if (terms := warp.terms(z)).max() > lowest:
            return z, int(np.argmax(terms + rng.gumbel(size=len(terms))))
    raise NumericalError(
        "The sampler found no point of positive probability near the mode. Check that the priors "
        "are in the data's units, or use the defaults."
    )
