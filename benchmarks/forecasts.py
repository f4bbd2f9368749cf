"""Backtests of the real series with the default settings: each model's CRPS over VAR(2)'s."""

import sys

import numpy as np
import pandas as pd

import predprey as pp
from benchmarks.common import real_series

SERIES = [
    "mink_muskrat",
    "luckinbill_33day",
    "veilleux_cc05",
    "veilleux_cc0375",
    "hare_lynx_1845_1935",
    "blasius_c4",
]


def main(*names: str) -> None:
    names = names or tuple(SERIES)
    details = {name: pp.backtest(real_series(name), 5, seed=1).details for name in names}
    scores = pd.concat(details, names=["series", None]).reset_index(level="series")
    crps = scores.pivot_table("crps", "model", "series", sort=False)
    ratios = crps / crps.loc["var2"]
    ratios["geometric mean"] = np.exp(np.log(ratios).mean(axis=1))
    ratios["coverage"] = scores.groupby("model")["coverage"].mean()
    ensemble = scores[scores["model"] == "ensemble"]
    ratios.loc["CRPS of var2"] = crps.loc["var2"]
    ratios.loc["coverage of ensemble"] = ensemble.groupby("series")["coverage"].mean()
    print(ratios.round(3).to_string(na_rep=""))
    by_horizon = scores.pivot_table(["crps", "coverage", "log_score"], "model", "horizon")
    print(by_horizon.loc[["ensemble", "var2"]].round(3).to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
