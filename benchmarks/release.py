"""This tree beside an earlier release: `python -m benchmarks.release [COMMIT]`.

Each runs this same file in its own process, in turn, with an empty cache of its own.
`python -m benchmarks.release --real [N [FIRST]]` fits every Nth real series in both trees instead.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

ROOT, LAST_RELEASE = Path(__file__).parent.parent, "9315b9d"
CASES = [
    *((system, 21) for system in ("lotka-volterra", "holling", "hanski", "arditi")),
    *((family, rows) for family in ("lotka-volterra", "holling") for rows in (100, 1000)),
    *(("self-limited+noise", rows) for rows in (100, 1000, 10_000)),
    *((family, rows) for family in ("capture-recapture", "branching") for rows in (100, 1000)),
]


def measure() -> dict[str, float]:
    """With the benchmarks of whichever tree this is run in. Less is better in each."""
    from benchmarks import gradients, speed

    found = {
        "seconds for 1,000 effective draws": 1e3
        / speed.ours(range(1, 8))["ess_per_second"]["median"]
    }
    for family, rows in CASES:
        (seconds,) = gradients.least_seconds(gradients.gradient_of(*gradients.sized(family, rows)))
        found[f"{family}, {rows} rows: microseconds for a gradient"] = 1e6 * seconds
    return found


def real_fits(every: str, first: str) -> dict[str, list[tuple[float, bool]]]:
    """The CPU seconds of each fit without compiling, and whether it converged."""
    import predprey as pp
    from benchmarks.common import corpus, quiet_fit

    found: dict[str, list[tuple[float, bool]]] = {}
    for system, noise in (("holling", True), ("arditi", False)):
        quiet_fit(pp.OdeModel(pp.load_dataset("hare_lynx"), system, process_noise=noise))
        for name, series in list(corpus().items())[int(first) :: int(every)]:
            began = time.process_time()
            try:
                model = pp.OdeModel(series, system, process_noise=noise)
                converged = quiet_fit(model, cores=1).diagnostics.converged
            except pp.PredPreyError:
                converged = False
            found.setdefault(system, []).append((time.process_time() - began, converged))
            print(Path.cwd().name, system, name, *found[system][-1], file=sys.stderr, flush=True)
    return found


def on_real_series(every: str = "1", first: str = "0") -> None:
    """The two trees run side by side, on a core each."""
    with unpacked(LAST_RELEASE) as work:
        command = [sys.executable, "-P", __file__, "--real-fits", every, first]
        trees = {LAST_RELEASE: f"{work}/tree", "Now": str(ROOT)}
        running = {
            name: subprocess.Popen(
                command, cwd=tree, env=os.environ | {"PYTHONPATH": tree}, stdout=subprocess.PIPE
            )
            for name, tree in trees.items()
        }
        print("| Tree | System | CPU seconds | Converged |\n" + "| --- " * 4 + "|")
        for name, child in running.items():
            for system, fits in json.loads(child.communicate()[0]).items():
                seconds, converged = map(sum, zip(*fits, strict=True))
                print(f"| {name} | {system} | {seconds:.0f} | {converged} of {len(fits)} |")


@contextmanager
def unpacked(commit: str) -> Iterator[str]:
    """A temporary folder, in which `tree` holds a commit's files."""
    with tempfile.TemporaryDirectory() as work:
        archive = subprocess.run(
            ["git", "archive", commit], cwd=ROOT, capture_output=True, check=True
        )
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(f"{work}/tree", filter="data")
        yield work


def main(commit: str = LAST_RELEASE) -> None:
    with unpacked(commit) as work:
        runs: dict[str, list[dict[str, float]]] = {commit: [], "now": []}
        for turn, (name, tree) in enumerate([(commit, f"{work}/tree"), ("now", str(ROOT))] * 3):
            caches = {"PREDPREY_CACHE": f"{work}/{turn}", "NUMBA_CACHE_DIR": f"{work}/numba-{turn}"}
            environment = os.environ | caches | {"PYTHONPATH": tree}
            options, wall = {"cwd": tree, "env": environment, "check": True}, {}
            fit = ["-m", "predprey", "fit", "hare_lynx", "--seed", "1", "--out", f"{work}/out"]
            for start in ("cold", "warm"):
                began = time.perf_counter()
                subprocess.run([sys.executable, *fit], capture_output=True, **options)
                wall[f"seconds for a {start} fit"] = time.perf_counter() - began
            done = subprocess.run(
                [sys.executable, "-P", __file__, "--measure"], stdout=subprocess.PIPE, **options
            )
            runs[name].append(json.loads(done.stdout) | wall)
    print(f"| Measure | {commit} | Now | Ratio |\n| --- | --- | --- | --- |")
    for key in runs["now"][0]:
        old, new = (min(run[key] for run in of_tree) for of_tree in runs.values())
        print(f"| {key} | {old:.3g} | {new:.3g} | {new / old:.2f} |")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["--measure"]:
            print(json.dumps(measure()))
        case ["--real-fits", every, first]:
            print(json.dumps(real_fits(every, first)))
        case ["--real", *arguments]:
            on_real_series(*arguments)
        case arguments:
            main(*arguments)
