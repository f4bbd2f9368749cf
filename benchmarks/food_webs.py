"""Larger systems: their cost, and how often a chain is recovered. Prints Markdown."""

import resource
import sys
import tempfile
from pathlib import Path

import numpy as np

import predprey as pp
from benchmarks import gradients
from benchmarks.common import quiet_fit
from predprey.dynamics.lookup import get_system
from predprey.models import examples
from predprey.validation.executors import run_tasks

SEEDS = range(10, 20)


def from_text(lines: list[str]) -> pp.System:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "own.toml").write_text("\n".join(["[rates]", *lines]))
        return pp.System.from_file(path)


def chain(size: int, noise: bool) -> tuple[pp.OdeModel, dict[str, float]]:
    """100 rows of a chain in which each level eats the one below."""
    gains = ["r*(1 - x0/K)", *(f"e{i}*x{i - 1} - m{i}" for i in range(1, size))]
    losses = [*(f" - a{i}*x{i + 1}" for i in range(size - 1)), ""]
    system = from_text([f'x{i} = "x{i}*({gains[i]}{losses[i]})"' for i in range(size)])
    values = {name: {"K": 20, "m": 0.2}.get(name[0], 0.5) for name in system.parameters}
    values |= {"initial_state": np.ones(size), "sigma": np.full(size, 0.1)}
    series = pp.simulate_series(values, np.arange(100), system=system, seed=0)
    values |= {"rho": np.zeros(size * (size - 1) // 2).squeeze()}
    return pp.OdeModel(series, system, process_noise=noise), values


def gradient_cost(size: int, noise: bool) -> tuple[float, float]:
    """Microseconds, and this process's peak megabytes."""
    (seconds,) = gradients.least_seconds(gradients.gradient_of(*chain(size, noise)))
    return 1e6 * seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def cost() -> None:
    from benchmarks import speed  # which imports this file

    print("| States | Process noise | Microseconds | Peak MB so far |\n" + "| --- " * 4 + "|")
    for size in (2, 4, 8):
        for noise in (False, True):
            print("| {} | {} | {:.0f} | {:.0f} |".format(size, noise, *gradient_cost(size, noise)))
    print()
    model, values = gradients.sized("holling", 100)
    lines = [line.replace("' = ", ' = "') + '"' for line in get_system("holling").written()]
    from_file = pp.OdeModel(model.data, from_text(lines))
    built_in, filed = gradients.least_seconds(
        *(gradients.gradient_of(m, values) for m in (model, from_file))
    )
    print(
        f"A gradient of Holling's system from a file, to the built-in one: {filed / built_in:.2f}"
    )
    series = examples.simulate("food-chain", {"rows": 100}, 0)
    health = [quiet_fit(pp.OdeModel(series, "food-chain"), s).diagnostics for s in (1, 1)][1]
    ratio = (health.search_seconds + health.sampling_seconds) / speed.ours(range(1, 4))["seconds"][
        "median"
    ]
    print(f"A fit of 100 rows of three species, to the reference posterior: {ratio:.0f}\n")


def simulated(seed: int, hidden: bool) -> pp.OdeModel:
    """100 rows of three levels. If the lowest is `hidden`, a known K gives it its scale."""
    series = examples.simulate("food-chain", {"rows": 100, "hidden": ["prey"] * hidden}, seed)
    known = {"K": examples.PARAMETERS["food-chain"]["K"]}
    return pp.OdeModel(series, "food-chain", priors=known if hidden else None)


def recovers(seed: int, hidden: bool) -> tuple[bool, bool]:
    """Whether every rate is within 3.5 SDs of the truth, and whether the fit converged."""
    truth, model = examples.PARAMETERS["food-chain"], simulated(seed, hidden)
    fit = quiet_fit(model, seed, cores=1)
    logs = [np.log(fit.draws[name] / truth[name]) for name in model.system.parameters]
    return all(abs(miss.mean()) <= 3.5 * miss.std() for miss in logs), fit.diagnostics.converged


def recovery() -> None:
    for hidden in (False, True):
        done = dict(run_tasks(recovers, {seed: (seed, hidden) for seed in SEEDS}))
        found, converged = np.sum(list(done.values()), axis=0)
        print(f"Lowest level uncounted: {hidden}. Of 10, {found} recovered, {converged} converged.")


if __name__ == "__main__":
    for part in sys.argv[1:] or ("cost", "recovery"):
        {"cost": cost, "recovery": recovery}[part]()
