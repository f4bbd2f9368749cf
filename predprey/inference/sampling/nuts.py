"""One run of nutpie's sampler on a warped posterior."""

import contextlib
import dataclasses
import math
import os
import time
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np
import nutpie
import pyarrow
from numpy.typing import NDArray
from nutpie.compile_pymc import CompiledPyMCModel

from predprey.arrays import Floats
from predprey.errors import NumericalError
from predprey.inference.sampling.overlaid_modes import POINT, TERM, Warp, callbacks

_STATISTICS = (
    "diverging",
    "energy",
    "depth",
    "n_steps",
    "step_size",
    "mean_tree_accept",
    "maxdepth_reached",
)
_deadline = ContextVar("deadline", default=math.inf)


@contextlib.contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Within this, a run that is still going after so long is stopped, with a `TimeoutError`."""
    token = _deadline.set(time.monotonic() + seconds)
    try:
        yield
    finally:
        _deadline.reset(token)


@dataclass(frozen=True)
class Plan:
    """How long and how carefully to sample."""

    chains: int
    draws: int
    tune: int
    target_accept: float = 0.8
    max_depth: int = 9


@dataclass(frozen=True)
class Run:
    """Draws of z (chain, draw, coordinate), and the modes' records (chain × draw, mode, entry)."""

    warp: Warp
    z: Floats
    records: Floats
    statistics: dict[str, NDArray[Any]]
    gradients: int  # of the model's density, warm-up included

    @property
    def shares(self) -> Floats:
        """Each mode's probability, given each draw."""
        terms = np.exp(self.records[..., TERM] - self.records[..., TERM].max(axis=1, keepdims=True))
        return terms / terms.sum(axis=1, keepdims=True)

    @property
    def points(self) -> Floats:
        return self.records[..., POINT : POINT + self.warp.density.size]


def sample(warp: Warp, plan: Plan, cores: int | None, rng: np.random.Generator, bars: bool) -> Run:
    """Run the chains in threads. `bars` shows their progress on standard error."""
    length = warp.size + len(warp.mixture) * warp.record_size
    log_density, expand = callbacks()
    # nutpie.compile_pymc_model would compile the graph again in every process. Its result is only
    # a holder of two C functions, so one is filled in here; its other fields go unused.
    fields: dict[str, Any] = {field.name: None for field in dataclasses.fields(CompiledPyMCModel)}
    fields |= {
        "compiled_logp_func": log_density,
        "compiled_expand_func": expand,
        "initial_point_func": lambda seed: np.random.default_rng(seed).uniform(-1, 1, warp.size),
        "user_data": warp.frame,
        "logp_func": warp,
        "n_expanded": length,
        "shape_info": (["draw_record"], None, [(length,)]),
        "_n_dim": warp.size,
    }
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    sampler = nutpie.sample(
        CompiledPyMCModel(**fields),
        chains=plan.chains,
        draws=plan.draws,
        tune=plan.tune,
        target_accept=plan.target_accept,
        maxdepth=plan.max_depth,
        cores=min(plan.chains, cores or available or 1),
        seed=int(rng.integers(2**63)),
        progress_bar=bars,
        blocking=False,
        return_raw_trace=True,
    )
    draws, statistics = _wait(sampler).get_arrow_trace()
    rows = np.array(
        [
            pyarrow.array(chain.column(0)).flatten().to_numpy().reshape(-1, length)[plan.tune :]
            for chain in draws
        ]
    )
    columns = {
        name: np.array([pyarrow.array(chain.column(name)).to_numpy(False) for chain in statistics])
        for name in _STATISTICS
    }
    return Run(
        warp,
        rows[..., : warp.size],
        rows[..., warp.size :].reshape(-1, len(warp.mixture), warp.record_size),
        {name: values[:, plan.tune :] for name, values in columns.items()},
        int(columns["n_steps"].sum()) * len(warp.mixture),
    )


def _wait(sampler: Any) -> Any:
    # Waiting here, and not in nutpie, lets Ctrl-C through; nutpie would return half a run.
    try:
        while time.monotonic() < _deadline.get():
            with contextlib.suppress(TimeoutError):
                return sampler.wait(timeout=0.25)
        raise TimeoutError
    except RuntimeError as error:
        raise NumericalError(
            f"The sampler stopped: {str(error).splitlines()[0]}. Check that the priors are in the "
            "data's units, or use the defaults."
        ) from error
    except BaseException:
        sampler.cancel()
        raise
