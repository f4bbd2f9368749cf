"""Rank models of one series by how well they predict each count from those before it.

Leaving out one count at a time would let the future inform the past. This is leave-future-out
cross-validation instead (Bürkner, Gabry and Vehtari, 2020): a posterior is carried forward by
Pareto-smoothed importance sampling, and refitted wherever that becomes unreliable.
"""

import logging
import os
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from scipy import special

from predprey.arrays import Floats
from predprey.data.tables.checks import require_table
from predprey.data.tables.series import FEWEST_COUNTS, Series
from predprey.dynamics.catalogue import GOMPERTZ
from predprey.dynamics.system import System
from predprey.errors import InputError, PredPreyWarning, check_count
from predprey.inference.fit import checked_seed
from predprey.inference.sampling.sampler import Sampler
from predprey.models.families import NOISE, named_model
from predprey.models.ode import kappa as kappas
from predprey.models.ode.generations import timing
from predprey.models.ode.matching import system_for
from predprey.models.ode.model import OdeModel

SYSTEMS = ("lotka-volterra", "holling", "hanski", "arditi")
_RELIABLE = 0.7  # Pareto shape of the importance weights
_FEWEST_FITTED, _FEWEST_SCORED = 8, 4

Candidate = str | os.PathLike[str] | System | OdeModel


@dataclass(frozen=True)
class Score:
    """The log predictive density of each scored row, and what it took."""

    pointwise: Floats
    fits: int
    converged: bool


def leave_future_out(
    model: OdeModel,
    series: Series,
    start: int,
    seed: int,
    draws: int,
    extensions: int,
    cores: int | None = None,
) -> Score:
    """Score the rows of `series` from `start` on, with `model`'s system, options and priors."""
    whole, row, scores, converged = model.with_data(series), start, [], []
    while row < len(series):
        sampler = Sampler(model.with_data(series.head(row)), [seed, row], cores)
        sample = sampler.run(4, draws, extensions, derive=False)
        converged.append(not sample.convergence.problems)
        terms = whole.log_likelihood(sample.posterior.draws).clip(-1e6)
        ratios = smoothed = np.zeros(len(terms))
        shape = 0.0
        while row < len(series) and shape <= _RELIABLE:
            scores.append(special.logsumexp(special.log_softmax(smoothed) + terms[:, row]))
            ratios, row = ratios + terms[:, row], row + 1
            smoothed, shape = _smoothed(ratios)
    return Score(np.array(scores), len(converged), all(converged))


def _smoothed(ratios: Floats) -> tuple[Floats, float]:
    """Pareto-smoothed log weights and their shape, which is infinite where smoothing fails."""
    if np.ptp(ratios) == 0:  # rows with nothing counted
        return ratios, 0.0
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            weights, shape = array_stats.psislw(ratios.max() - ratios)  # it negates them
    except ValueError:
        return ratios, np.inf
    return weights, np.inf if np.isnan(weights).any() else shape


def compare(
    series: Series,
    models: Iterable[Candidate] = SYSTEMS,
    *,
    start: int | None = None,
    draws: int = 750,
    extensions: int = 1,
    seed: int | None = None,
    cores: int | None = None,
    progress: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """A table of the models, best first.

    Args:
        series: The counts.
        models: Systems or their names, "holling+noise" for one with process noise, or `OdeModel`s.
        start: The number of rows that are only fitted, never scored. The default is a third.
        draws: For each of a fit's four chains.
        extensions: How often a fit that has not converged may be repeated at greater length.
        options: For the `OdeModel` of each system, such as `errors`.

    Returns:
        `elpd`, the summed log predictive density of the log counts, with its `se`; `weight`, the
        pseudo-BMA+ weight; `converged`, whether each of the `fits` did; the `difference` from the
        best, with its `difference_se`; and `tied`, where that is within two standard errors.
    """
    require_table(series, Series, "compare")
    check_count("draws", draws, 50)
    check_count("extensions", extensions)
    check_count("cores", 1 if cores is None else cores, 1)
    series.require_fittable()
    series, seed, log = series.counted(), checked_seed(seed), logging.getLogger("predprey")
    start = _checked_start(series, start)
    scores, models = {}, default_systems(series) if models is SYSTEMS else models
    for name, model in _candidates(series, start, models, options).items():
        if progress:
            log.info(f"Scoring {name} on the last {len(series) - start} rows.")
        scores[name] = leave_future_out(model, series, start, seed, draws, extensions, cores)
    table = _ranked(scores, np.random.default_rng(seed))
    if progress:
        log.info(_in_words(table))
    if failed := ", ".join(table["model"][~table["converged"]]):
        message = f"Some fits of {failed} did not converge, so those scores are rough."
        warnings.warn(f"{message} Try more --draws.", PredPreyWarning, stacklevel=2)
    return table


def default_systems(series: Series) -> tuple[str, ...]:
    """The built-in systems to compare, for this number of species."""
    if len(series.seen().species) == 2:
        return SYSTEMS
    return ("food-chain",) * (len(series.species) == 3) + (GOMPERTZ,)


def _checked_start(series: Series, start: int | None) -> int:
    if start is None:
        start = max(_FEWEST_FITTED, len(series) // 3)
        enough = (np.cumsum(series.seen().counts > 0, axis=0) >= FEWEST_COUNTS).all(axis=1)
        start = max(start, 1 + int(np.searchsorted(enough, True)))
    check_count("start", start, FEWEST_COUNTS)
    if len(series) - start < _FEWEST_SCORED:
        raise InputError(
            f"Too few rows to compare models: {start} are needed to fit and {_FEWEST_SCORED} more "
            f"to score, and the series has {len(series)}."
        )
    return start


def _candidates(
    series: Series, start: int, models: Iterable[Candidate], options: dict[str, Any]
) -> dict[str, OdeModel]:
    """Default priors take their scale from the first rows alone."""
    built: dict[str, OdeModel] = {}
    if not isinstance(options.get("kappa", ""), str):  # it may be given by row
        options["kappa"] = kappas.checked(options["kappa"], series.time, series.labels.origin)
    for candidate in (
        [models] if isinstance(models, str | os.PathLike | System | OdeModel) else models
    ):
        if not isinstance(candidate, OdeModel):
            own = dict(options)
            given = own.pop("generation", None)  # for the maps among them, on every row
            bare = candidate.removesuffix(NOISE) if isinstance(candidate, str) else candidate
            if (system := system_for(series, bare)).discrete:
                own |= timing(series, system, "constant", given)
            candidate = named_model(series.head(start), candidate, **own)
        name = base = candidate.name
        while name in built:
            name = f"{base} ({len(built) + 1})"
        built[name] = candidate
    if options.get("generation") and not any(m.system.discrete for m in built.values()):
        raise InputError("generation is for maps, and none of these is one. Leave it out.")
    if len(built) < 2:
        raise InputError("Give two models or more to compare.")
    if len({int((~m.with_data(series).data.hidden).sum()) for m in built.values()}) > 1:
        raise InputError("The models count different species, so their scores cannot be compared.")
    readings = {
        (m.options["zeros"], *sorted(np.array(m.options["detection_limit"])[~m.data.hidden]))
        for m in built.values()
    }
    if len(readings) > 1 and (series.counts == 0).any():
        raise InputError(
            "The models read zeros differently. Give all one zeros and detection_limit."
        )
    return built


def _ranked(scores: dict[str, Score], rng: np.random.Generator) -> pd.DataFrame:
    names = sorted(scores, key=lambda name: -scores[name].pointwise.sum())
    points = np.array([scores[name].pointwise for name in names])
    count, behind = points.shape[1], points - points[0]
    resampled = count * rng.dirichlet(np.ones(count), 2000) @ points.T
    table = pd.DataFrame(
        {
            "model": names,
            "elpd": points.sum(axis=1),
            "se": np.sqrt(count) * points.std(axis=1, ddof=1),
            "weight": special.softmax(resampled, axis=1).mean(axis=0),
            "converged": [scores[name].converged for name in names],
            "difference": behind.sum(axis=1),
            "difference_se": np.sqrt(count) * behind.std(axis=1, ddof=1),
            "fits": [scores[name].fits for name in names],
        }
    )
    return table.assign(tied=-table["difference"] <= 2 * table["difference_se"])


def _in_words(table: pd.DataFrame) -> str:
    best, *tied = table["model"][table["tied"]]
    if not tied:
        return f"{best} predicts best, by more than two standard errors of each difference."
    return (
        f"The data cannot tell {best} apart from {', '.join(tied)}: the differences are within two "
        "standard errors."
    )
