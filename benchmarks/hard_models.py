"""The fits for which users wait: `auto`, an uncounted level, process noise, stiffness, a large web.

`benchmarks.speed` runs them all. Alone: `python -m benchmarks.hard_models [PART...]`.
Times are those of the whole call, without compiling unless the key says so.
"""

import json
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import predprey as pp
from benchmarks import food_webs
from benchmarks.common import HERE, PYTHON, corpus, ess_per_second, process, quiet_fit, spread
from predprey.validation.choosing import chosen_fit

STIFF = [
    'prey = "a*prey - b*prey*predator"',
    'predator = "g*z*predator - d*predator"',
    'z = "1e6*k*(prey - z)"',
]


def timed(fit: Callable[[], pp.Fit]) -> tuple[float, Any]:
    """The seconds, and the diagnostics."""
    began = time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=pp.PredPreyWarning):
        health = fit().diagnostics
    print(f"{time.perf_counter() - began:.1f} s, converged: {health.converged}", file=sys.stderr)
    return time.perf_counter() - began, health


def auto(_: Path, yardstick: float) -> dict[str, Any]:
    """On the 48 real series. A run may compile a new kind of model, so the slowest is repeated."""
    fits = {
        name: partial(chosen_fit, series, {}, {}, seed=1, progress=False)
        for name, series in corpus("clean", "corpus", "shifting").items()
    }
    runs, repeated = {name: timed(fit) for name, fit in fits.items()}, set()
    while (slowest := max(runs, key=lambda name: runs[name][0])) not in repeated:
        runs[slowest] = timed(fits[slowest])
        repeated.add(slowest)
    return {
        "auto_worst_vs_numpyro": runs[slowest][0] / yardstick,
        "auto": {
            "seconds": spread([seconds for seconds, _ in runs.values()]),
            "slowest": slowest,
            "converged": sum(health.converged for _, health in runs.values()),
            "not_adequate": [name for name, (_, health) in runs.items() if not health.adequate],
        },
    }


def hidden_level(_: Path, yardstick: float) -> dict[str, Any]:
    quiet_fit(food_webs.simulated(0, hidden=True), draws=10, extensions=0)
    runs = [
        timed(partial(quiet_fit, food_webs.simulated(seed, hidden=True), seed))
        for seed in food_webs.SEEDS
    ]
    seconds = spread([seconds for seconds, _ in runs])
    return {
        "hidden_level_vs_numpyro": seconds["median"] / yardstick,
        "hidden_level": {"seconds": seconds, "converged": sum(x.converged for _, x in runs)},
    }


def noise(work: Path, _: float) -> dict[str, Any]:
    """The least bulk ESS per second beside a filter in NumPyro, and the gap in the means in SDs."""
    series = pp.load_dataset("hare_lynx_long")
    model = pp.OdeModel(series, "self-limited", process_noise=True, errors="iid")
    quiet_fit(model, draws=10, extensions=0)
    rates = []
    for fit in (quiet_fit(model, seed) for seed in (1, 2, 3)):
        ours = np.log(np.column_stack([fit.draws[name] for name in model.priors]))
        seconds = fit.diagnostics.search_seconds + fit.diagnostics.sampling_seconds
        rates.append(ess_per_second(ours.reshape(4, -1, ours.shape[1]), seconds))
    priors = {key: np.hstack([x[key] for x in model.priors.values()]) for key in ("mu", "sigma")}
    data = {"log_counts": np.log(series.counts), "spacing": series.spacing}
    np.savez(work / "noise.npz", start=ours.mean(axis=0), **priors, **data)
    script = HERE / "peers" / "numpyro_filter_peer.py"
    process([*PYTHON, script, work / "noise.npz", work / "peer.npz", 1, 2, 3])
    run = np.load(work / "peer.npz")
    theirs = list(map(ess_per_second, run["draws"], run["seconds"]))
    apart = np.abs(run["draws"].mean(axis=(0, 1, 2)) - ours.mean(axis=0)) / ours.std(axis=0)
    return {
        "noise_ess_per_second_vs_numpyro": np.median(rates) / np.median(theirs),
        "noise": {"predprey": spread(rates), "numpyro": spread(theirs), "apart": apart.max()},
    }


def stiff(_: Path, yardstick: float) -> dict[str, Any]:
    fit = partial(quiet_fit, pp.OdeModel(pp.load_dataset("hare_lynx"), food_webs.from_text(STIFF)))
    seconds, health = [timed(fit) for _ in range(2)][1]
    return {"stiff_vs_numpyro": seconds / yardstick, "stiff_converged": health.converged}


def large_web(_: Path, yardstick: float) -> dict[str, Any]:
    """A chain of 16 species, compiling included."""
    seconds, health = timed(partial(quiet_fit, food_webs.chain(16, noise=False)[0]))
    return {"large_web_vs_numpyro": seconds / yardstick, "large_web_converged": health.converged}


PARTS = {part.__name__: part for part in (auto, hidden_level, noise, stiff, large_web)}


def measure(work: Path, yardstick: float, *parts: str) -> dict[str, Any]:
    """`yardstick` is NumPyro's time on the reference posterior."""
    found: dict[str, Any] = {}
    for name in parts or PARTS:
        found |= PARTS[name](work, yardstick)
    return found


if __name__ == "__main__":
    from benchmarks.speed import yardstick_alone

    with tempfile.TemporaryDirectory() as folder:
        results = measure(Path(folder), yardstick_alone(Path(folder)), *sys.argv[1:])
    print(json.dumps(results, indent=1))
