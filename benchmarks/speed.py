"""predprey and its peers on the reference posterior. Writes results.json beside this file.

Run it on a quiet Linux machine: `make bench`, or `python -m benchmarks.speed [SEEDS]`.
"""

import compileall
import itertools
import json
import os
import platform
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

import predprey as pp
from benchmarks import (
    branching,
    capture,
    decisions,
    experiments,
    forcing,
    gradients,
    hard_models,
    own_models,
    particles,
    reference,
    trials,
)
from benchmarks.common import COMMAND, HERE, PYTHON, SOLVERS, corpus, process, quiet_fit, spread
from predprey.data import to_csv
from predprey.inference.mixing import mixing


def efficiency(run: Any) -> dict[str, Any]:
    """From each seed's `draws` and `seconds`. A run fails unless it matches the reference."""
    means, sds = np.array(list(reference.POSTERIOR.values())).T
    rates, failures, seconds = [], 0, run["seconds"]
    for draws, took in zip(run["draws"], seconds, strict=True):
        rhat, bulk, _ = np.array([mixing(column) for column in np.moveaxis(draws, -1, 0)]).T
        close = np.abs(draws.mean((0, 1)) - means) < 0.15 * sds
        close &= np.abs(draws.std((0, 1)) / sds - 1) < 0.15
        failures += not (close.all() and rhat.max() <= 1.01)
        rates.append(bulk.min() / took)
    return {"ess_per_second": spread(rates), "seconds": spread(seconds), "failures": failures}


def peer(name: str, work: Path, *arguments: Any) -> tuple[float, Any]:
    """A peer's whole wall time, and what it saved."""
    script, out = HERE / "peers" / f"{name}_peer.py", work / "peer.npz"
    seconds, _ = process([*PYTHON, script, work / "counts.csv", out, *arguments], work / name)
    return seconds, dict(np.load(out))


def yardstick_alone(work: Path) -> float:
    """NumPyro's time on the reference posterior, for a part of the benchmark that runs alone."""
    (work / "counts.csv").write_text(to_csv(pp.load_dataset("hare_lynx").to_frame()))
    return min(
        np.median(peer("numpyro", work, solver, 1, 2, 3)[1]["seconds"]) for solver in SOLVERS
    )


def ours(seeds: range) -> dict[str, Any]:
    model = pp.OdeModel(pp.load_dataset("hare_lynx"), errors="iid", priors=reference.PRIORS)
    quiet_fit(model, 0)
    fits = [quiet_fit(model, seed) for seed in seeds]
    runs = [
        np.column_stack([fit.draws[name] for name in reference.PRIORS]).reshape(4, -1, 8)
        for fit in fits
    ]
    seconds = [fit.diagnostics.search_seconds + fit.diagnostics.sampling_seconds for fit in fits]
    steps = np.mean([fit.idata.sample_stats["n_steps"].sum() for fit in fits])
    ess = np.mean([fit.diagnostics.min_ess_bulk for fit in fits])
    return efficiency({"draws": runs, "seconds": seconds}) | {"ess_per_gradient": ess / steps}


def whole_processes(work: Path, seeds: range) -> dict[str, Any]:
    """`predprey fit` with its report, cold and then on unseen data, in turn with NumPyro."""
    lines = (
        f"{name} = {{{', '.join(f'{k} = {v!r}' for k, v in prior.items())}}}\n"
        for name, prior in reference.PRIORS.items()
    )
    (work / "priors.toml").write_text("".join(lines))
    options = [
        "--errors",
        "iid",
        "--priors",
        work / "priors.toml",
        "--out",
        work / "fit",
        "--seed",
        1,
    ]
    cold, memory = process([*COMMAND, "fit", work / "counts.csv", *options], work / "predprey")
    series, warm, numpyro = pp.load_dataset("hare_lynx"), [], {solver: [] for solver in SOLVERS}
    for seed in seeds[:3]:
        counts = series.counts * np.random.default_rng(seed).lognormal(0, 0.05, (21, 2))
        (work / "unseen.csv").write_text(to_csv(pp.Series(series.time, *counts.T).to_frame()))
        warm.append(process([*COMMAND, "fit", work / "unseen.csv", *options], work / "predprey")[0])
        for solver, runs in numpyro.items():
            runs.append(peer("numpyro", work, solver, seed)[0])
    return {
        "cold": cold,
        "cold_megabytes": memory,
        "warm": spread(warm),
        **{f"numpyro_{solver}": spread(runs) for solver, runs in numpyro.items()},
    }


def start_up(work: Path) -> dict[str, float]:
    commands = (
        [*PYTHON, "-c", "import pandas"],
        [*COMMAND, "--help"],
        [*COMMAND, "read", work / "counts.csv"],
    )
    pandas, usage, read = np.median([[process(c)[0] for c in commands] for _ in range(5)], axis=0)
    return {"help_vs_import_pandas": usage / pandas, "read_vs_import_pandas": read / pandas}


def memory(work: Path) -> dict[str, dict[str, float]]:
    """Peak megabytes of `predprey fit`, by family and number of rows."""
    found: dict[str, dict[str, float]] = {}
    for family, sizes in {
        "lotka-volterra": (1000, 10_000),
        "capture-recapture": (40, 400),
        "branching": (100, 1000),
    }.items():
        (work / "known.toml").write_text(
            "availability = [0.7, 0.8]" * (family == "capture-recapture")
        )
        options = ["--model", family, "--priors", work / "known.toml", "--seed", 1, "--no-validate"]
        for rows in sizes:
            (work / "long.csv").write_text(to_csv(gradients.sized(family, rows)[0].data.to_frame()))
            _, peak = process(
                [*COMMAND, "fit", work / "long.csv", "--out", work / "long", *options]
            )
            found.setdefault(family, {})[str(rows)] = peak
    return found


def worst_growth(by_family: dict[str, dict[str, float]]) -> float:
    """The greatest ratio from one size to the next."""
    return max(
        b / a for by_rows in by_family.values() for a, b in itertools.pairwise(by_rows.values())
    )


def measure(work: Path, seeds: range) -> dict[str, Any]:
    (work / "counts.csv").write_text(to_csv(pp.load_dataset("hare_lynx").to_frame()))
    total, stan = peer("stan", work, "default", *seeds)
    samplers = {
        "predprey": ours(seeds),
        **{f"numpyro_{x}": efficiency(peer("numpyro", work, x, *seeds)[1]) for x in SOLVERS[::-1]},
        "stan": efficiency(stan),
        "stan_hand_started": efficiency(peer("stan", work, "hand", *seeds)[1]),
    }
    rate = {name: result["ess_per_second"]["median"] for name, result in samplers.items()}
    peers = [f"numpyro_{solver}" for solver in SOLVERS]
    yardstick = min(samplers[name]["seconds"]["median"] for name in peers)
    process([*PYTHON, "-m", "benchmarks.real_data", work / "real.json"])
    real = json.loads((work / "real.json").read_text())
    # One slow chain can decide a run of Stan's, so its cold time is its build plus its median run.
    build = total - stan["wall"].sum()
    wall = whole_processes(work, seeds) | {"stan_build": build, "stan_run": spread(stan["wall"])}
    costs, growth, peaks = gradients.against_pymc_ode(), gradients.scaling(), memory(work)
    cores = min(4, len(os.sched_getaffinity(0)))
    allowed = (
        cores
        * samplers["predprey"]["ess_per_gradient"]
        / costs["lotka-volterra"]["pymc_ode_microseconds"]
        * 1e6
    )
    return {
        "corpus_median_vs_numpyro": real["corpus"]["seconds"]["median"] / yardstick,
        "corpus_worst_vs_numpyro": real["corpus"]["seconds"]["most"] / yardstick,
        "compare_vs_numpyro": real["compare"]["seconds"] / yardstick,
        "ess_per_second_vs_numpyro": rate["predprey"] / max(rate[name] for name in peers),
        "ess_per_second_vs_stan": rate["predprey"] / rate["stan"],
        "ess_per_second_vs_stan_hand_started": rate["predprey"] / rate["stan_hand_started"],
        "ess_per_second_vs_pymc_ode": rate["predprey"] / allowed,
        "warm_wall_vs_numpyro": wall["warm"]["median"]
        / min(wall[name]["median"] for name in peers),
        "cold_wall_vs_stan": wall["cold"] / (build + wall["stan_run"]["median"]),
        "gradient_cost_10x": worst_growth(growth),
        "peak_memory_10x": worst_growth(peaks),
        **start_up(work),
        **experiments.measure(work, seeds),
        **trials.measure(work, seeds),
        **hard_models.measure(work, yardstick),
        **decisions.measure(work, yardstick),
        **particles.measure(work, seeds, yardstick),
        "gradient_cost_by_events_per_row": forcing.cost(),
        "samplers": samplers,
        "wall_seconds": wall,
        **real,
        "own_models_cold_seconds": {
            name: process([*PYTHON, "-m", "benchmarks.own_models", name], work / name)[0]
            for name in own_models.MODELS
        },
        "gradients": costs,
        "gradient_microseconds_by_rows": growth,
        "peak_megabytes_by_rows": peaks,
        "capture_recapture": capture.measure(),
        "branching": branching.measure(),
        "setting": {
            "seeds": len(seeds),
            "cores": cores,
            "python": platform.python_version(),
            **{
                name: version(name)
                for name in ("pymc", "numba", "numpyro", "jax", "diffrax", "pystan", "pypomp")
            },
        },
    }


def main(seeds: str = "3") -> None:
    corpus()  # which stops at once if the data are not there
    compileall.compile_dir(Path(pp.__file__).parent, quiet=1)  # as an installation does
    with tempfile.TemporaryDirectory() as work:
        results = measure(Path(work), range(1, 1 + max(2, int(seeds))))
    rounded = json.loads(
        json.dumps(results),
        parse_float=lambda text: float(f"{float(text):.3g}"),
        parse_constant=lambda _: None,  # JSON has no NaN, which marks a fit that did not converge
    )
    (HERE / "results.json").write_text(json.dumps(rounded, indent=1) + "\n")
    print(*(f"{key}: {v}" for key, v in rounded.items() if not isinstance(v, dict)), sep="\n")
    if rounded["samplers"]["predprey"]["failures"]:
        raise SystemExit("predprey missed the reference posterior.")


if __name__ == "__main__":
    main(*sys.argv[1:])
