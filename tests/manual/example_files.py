"""Simulated stand-ins for the files that the docs' console examples name."""

import numpy as np
import pandas as pd

import predprey as pp
from predprey.models import examples

OWN_METHODS = """
import numpy as np
ESTIMATORS = {"mean": lambda series: {"equilibrium[prey]": series.counts[:, 0].mean()}}
FORECASTERS = {"last": lambda past, times, rng: past.counts[-1] * rng.lognormal(
    0, 0.3, (100, len(times), 2))}
"""
ELK = {"alpha": 0.5, "K": 20000, "beta": 0.004, "gamma": 4e-5, "delta": 0.3}
ELK |= {"initial_state": [9000, 40], "sigma": 0.1, "process_sigma": 0.08}
FEW = {"alpha": 0.6, "K": 150, "beta": 0.03, "gamma": 0.004, "delta": 0.3}
FEW |= {"initial_state": [75, 10], "observation": "poisson", "demographic": True}


def simulated(model="self-limited", names=("prey", "predator"), **values):
    table = examples.simulate(model, {"rows": 24} | values, 0).to_frame(covariates=True)
    return table.rename(columns=dict(zip(("prey", "predator"), names, strict=False)))


def with_errors():
    table = simulated(names=("elk", "wolves"), **ELK)
    return table.assign(low=0.8 * table["elk"], high=1.25 * table["elk"])


def with_kills():
    rates = {"alpha": 0.3, "K": 2500, "beta": 10, "w": 12, "gamma": 0.6, "delta": 0.45}
    rates |= {"initial_state": [1000, 20], "sigma": 0.1, "process_sigma": 0.1}
    table = simulated("arditi", ("moose", "wolves"), **rates).assign(days=45)
    kill = 10 * table["moose"] / (table["moose"] + 12 * table["wolves"])
    return table.assign(kills=np.random.default_rng(0).poisson(kill * table["wolves"] * 45 / 365))


def two_species_of_trials():
    tables = [simulated("functional-response", handling=x) for x in (0.05, 0.1)]
    return pd.concat(table.assign(spp=name) for name, table in zip("AB", tables, strict=True))


def census():
    groups = np.random.default_rng(0).poisson(30, 20)
    return pd.DataFrame({"year": range(2000, 2020), "census": groups, "harvest": 20})


def histories():
    rng = np.random.default_rng(0)
    arrival, life = rng.integers(0, 6, (300, 1)), rng.geometric(0.4, (300, 1))
    is_there = (arrival <= np.arange(7)) & (np.arange(7) < arrival + life)
    caught = (is_there & (rng.random(is_there.shape) < 0.9)).astype(int).astype(str)
    return "".join(f"{''.join(row)} 1;\n" for row in caught if "1" in row)


# Each gives a table or the file's text.
FILES = {
    "counts.csv": lambda: pp.load_dataset("hare_lynx").to_frame(),
    "counts.xlsx": simulated,
    "pond.csv": lambda: simulated(names=("algae", "rotifers")),
    "lake.csv": lambda: simulated("gompertz", species="algae,daphnia,fish", rows=40),
    "island.csv": lambda: simulated(**FEW, rows=15),
    "jars.csv": lambda: simulated(
        "lotka-volterra", units=6, rows=15, treatment={"heat": [15, 20, 25]}
    ).rename(columns={"unit": "jar"}),
    "driven.csv": lambda: simulated(effect="alpha~heat", rows=40),
    "warm.csv": lambda: pd.DataFrame({"time": range(40, 46), "heat": 1.0}),
    "usual.csv": lambda: pd.DataFrame({"time": range(40, 46), "heat": 0.0}),
    "cull.csv": lambda: "time,species,action,amount\n41,predator,multiply,0.5\n",
    "elk.csv": with_errors,
    "wildebeest.csv": lambda: (
        simulated("gompertz", ("Nhat",)).drop(columns="predator").eval("sehat = 0.1 * Nhat")
    ),
    "isle_royale.csv": with_kills,
    "lynx.csv": census,
    "gammarus.csv": two_species_of_trials,
    "dipper.inp": histories,
    "mine.py": lambda: OWN_METHODS,
}


def write(path):
    content = FILES[path.name]()
    if isinstance(content, str):
        path.write_text(content, encoding="utf-8")
    elif path.suffix == ".xlsx":
        content.to_excel(path, index=False)
    else:
        content.to_csv(path, index=False)
