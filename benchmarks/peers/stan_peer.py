"""The reference posterior in Stan. Usage: stan_peer.py COUNTS.csv OUT.npz default|hand SEED...

"default" leaves the starts to Stan, as predprey's user does; "hand" starts near the mode. The time
is that of Stan's own clock, summed over the chains and shared among PyStan's processes.
"""

import os
import re
import sys
import time

import numpy as np
import stan

CHAINS = 4
START = {"rates": [0.55, 0.028, 0.024, 0.8], "start": [34.0, 5.9], "sigma": [0.25, 0.25]}
PROGRAM = """
functions {
  vector growth(real t, vector logs, vector rates) {
    return [rates[1] - rates[2] * exp(logs[2]), rates[3] * exp(logs[1]) - rates[4]]';
  }
}
data {
  int rows;
  array[rows] real time;
  array[rows] vector[2] log_counts;
}
parameters {
  vector<lower=0>[4] rates;
  vector<lower=0>[2] start;
  vector<lower=0>[2] sigma;
}
model {
  array[rows - 1] vector[2] logs
    = ode_rk45_tol(growth, log(start), time[1], time[2:], 1e-5, 1e-5, 500, rates);
  rates ~ normal([1, 0.05, 0.05, 1], [0.5, 0.05, 0.05, 0.5]);
  start ~ lognormal(log(10), 1);
  sigma ~ lognormal(-1, 1);
  log_counts[1] ~ normal(log(start), sigma);
  for (s in 1:2) log_counts[2:, s] ~ normal(logs[:, s], sigma[s]);
}
"""


def main(counts: str, out: str, starts: str, *seeds: str) -> None:
    table = np.loadtxt(counts, delimiter=",", skiprows=1)
    data = {"rows": len(table), "time": table[:, 0], "log_counts": np.log(table[:, 1:])}
    options = {"init": [START] * CHAINS, "num_warmup": 500} if starts == "hand" else {}
    draws, seconds, wall = [], [], []
    for seed in seeds:
        built, began = stan.build(PROGRAM, data, int(seed)), time.perf_counter()
        try:
            fit = built.sample(num_chains=CHAINS, **options)
        except RuntimeError:  # no start had a finite density
            draws.append(np.full((CHAINS, 1000, 8), np.nan))
            seconds.append(np.nan)
            continue
        finally:
            wall.append(time.perf_counter() - began)
        # PyStan interleaves the chains along the last axis.
        draws.append(np.vstack([fit[name] for name in START]).reshape(8, -1, CHAINS).T)
        # Each chain's log repeats its total.
        totals = [re.findall(rb"([\d.]+) seconds \(Total\)", log)[0] for log in fit.stan_outputs]
        seconds.append(sum(map(float, totals)) / min(CHAINS, os.cpu_count() or 1))
    np.savez(out, draws=draws, seconds=seconds, wall=wall)


if __name__ == "__main__":
    main(*sys.argv[1:])
