"""What a fit found, in an ecologist's words and the data's own units."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from predprey.data.tables.labels import listing, moment
from predprey.forecasting.futures.forecast import Forecast
from predprey.inference.fit import Fit
from predprey.inference.verdicts.advice import CANNOT_CYCLE, NO_CYCLE, SMALL, answers
from predprey.inference.verdicts.effects import Effects, trend
from predprey.inference.verdicts.interaction import SUPPORTED
from predprey.inference.verdicts.wording import POINTS, between, interval, time_units
from predprey.models.statespace.cycle import can_cycle, tells_of_limit_cycles
from predprey.models.statespace.findings import percent
from predprey.models.statespace.model import WHO_AFFECTS_WHOM, OdeModel
from predprey.models.trials.model import FeedingModel
from predprey.report import extinction
from predprey.report.style import brief

_MOST = 8  # sentences under one heading; the tables have the rest


def findings(
    fit: Fit, forecast: Forecast | None, tables: Mapping[str, pd.DataFrame]
) -> dict[str, list[str]]:
    """Sentences by heading. `tables` are the model's own."""
    if isinstance(fit.model, FeedingModel):  # all but the verdict on its adequacy
        verdicts = fit.diagnostics.verdicts
        return {"The functional response": [*verdicts[:1], *verdicts[2:]]} if verdicts else {}
    found = {
        "The trend": _trend(fit),
        "The cycle": _cycle(fit),
        "Numbers": _numbers(fit),
        "Who affects whom": _links(fit, tables.get(WHO_AFFECTS_WHOM)),
        "Predation": _predation(fit),
        "Effects": _effects(fit),
        "Forecast": _future(fit, forecast),
        "Risk of extinction": extinction.in_words(fit, forecast),
    }
    sentences = {heading: list(lines) for heading, lines in found.items()}
    return {
        heading: lines[:_MOST]
        + ([f"The tables hold {len(lines) - _MOST} more."] if len(lines) > _MOST else [])
        for heading, lines in sentences.items()
        if lines
    }


def _trend(fit: Fit) -> Iterator[str]:
    if isinstance(fit.model, OdeModel) and fit.model.space.size == 1:
        yield trend(fit.model, fit.draws)


def _predation(fit: Fit) -> Iterator[str]:
    if isinstance(fit.model, OdeModel):
        yield from Effects.of(fit.model, fit.draws).predation(fit.draws)


def _cycle(fit: Fit) -> Iterator[str]:
    draws, health = fit.draws, fit.diagnostics
    if "period" not in draws:
        return
    if len(fit.model.data.labels.species) == 1 and np.isfinite(draws["period"]).mean() < 0.5:
        return
    space = fit.model.space if isinstance(fit.model, OdeModel) else None
    system = space.system if space else None
    if system and not can_cycle(system, draws):
        yield CANNOT_CYCLE
        return
    if (share := np.isfinite(draws["period"]).mean()) < 0.5:
        yield (
            f"The model cycles by itself in {percent(share)} of the posterior."
            if share
            else NO_CYCLE
        )
        return
    length = interval(draws["period"], time_units(fit.model.data.labels))
    if health.interaction in (SUPPORTED, None):
        yield f"One cycle lasts {length}.{SMALL if space and space.is_random else ''}"
    elif len(fit.model.data.labels.species) == 1:
        yield f"The model's period is {length}."
    else:
        yield (
            f"The model's period is {length}, but the counts do not support it as a cycle of a "
            "predator and its prey."
        )
    if share < 0.99:
        yield f"In {percent(1 - share)} of the posterior the model does not cycle at all."
    if sum(mode["weight"] > 0.05 for mode in health.modes) > 1:
        yield "The counts allow rival explanations, and that interval spans them."
    if system and tells_of_limit_cycles(system, draws):
        chance = percent(draws["limit_cycle"].mean())
        yield f"The probability that a cycle would go on without disturbance is {chance}."


def _numbers(fit: Fit) -> Iterator[str]:
    draws, names = fit.draws, fit.model.data.labels.names
    yield from answers(fit.model, draws)  # anew, since an earlier release saved none
    if "equilibrium" in draws and np.isfinite(draws["equilibrium"]).all(axis=1).mean() > 0.5:
        levels = zip(names, draws["equilibrium"].T, strict=True)
        sizes = listing(f"{interval(level)} for {name}" for name, level in levels)
        subject = "population is" if len(names) == 1 else "populations are"
        yield f"The {subject} in balance at {sizes}."
        if fit.model.options.get("effort"):
            yield "That is of the whole population, of which a count sees only the effort's share."


def _links(fit: Fit, table: pd.DataFrame | None) -> Iterator[str]:
    """The slope of a growth per head by a log population is ten times the effect of 10% more."""
    model, labels = fit.model, fit.model.data.labels
    if isinstance(model, OdeModel) and table is not None:
        names = dict(zip(model.system.states, labels.names, strict=True))
        pace = model.facts.per_step
        others = table[table["effect of"] != table["on"]]
        doubt = np.minimum(others["P(positive)"], others["P(negative)"])
        if len(others) and fit.diagnostics.interaction not in (SUPPORTED, None):
            yield (
                "The next figures hold only if the model's equations are right. Where the verdicts "
                "below say that the data cannot tell an effect, do not report it as a finding."
            )
        for _, row in others.loc[doubt.sort_values(kind="stable").index].iterrows():
            change = between(10 * row["median"], 10 * row["lower"], 10 * row["upper"], POINTS, True)
            unsure = " Its direction is uncertain." if row["lower"] < 0 < row["upper"] else ""
            yield (
                f"With 10% more {names[row['effect of']]} than the usual "
                f"{brief(row['usual size'])}, the growth of {names[row['on']]} changes by "
                f"{change} {pace}.{unsure}"
            )
        if others.empty and len(names) > 1:
            yield "In this model no species affects another."
    elif {"a", "d"} <= set(fit.draws):
        prey, predator = labels.names
        for source, target, rate in (
            (prey, predator, fit.draws["a"]),
            (predator, prey, -fit.draws["d"]),
        ):
            change = interval(1e4 * rate, POINTS, signed=True)
            yield f"Each 100 more {source} change the growth of {target} by {change} per step."


def _effects(fit: Fit) -> Iterator[str]:
    model = fit.model
    if not isinstance(model, OdeModel):
        return
    facts = model.facts
    for component in model.space.in_words:
        for result in component.results(fit.draws, facts):
            yield result.before + interval(result.draws, result.unit, result.signed) + result.after


def _future(fit: Fit, forecast: Forecast | None) -> Iterator[str]:
    if forecast is None:
        yield "There is none, since most simulated paths ran away."
        return
    labels, table = fit.model.data.labels, forecast.to_frame()

    def size(row: pd.Series) -> str:
        return between(row["median"], row["lower"], row["upper"]).removesuffix(", fixed")

    for species, name in zip(labels.species, labels.names, strict=True):
        rows = table[table["species"] == species]
        is_hidden = (
            isinstance(fit.model, OdeModel) and fit.model.data.hidden[labels.species.index(species)]
        )
        quantity = "population" if is_hidden else forecast.of.removesuffix("s")
        if "unit" not in rows:
            ends = (
                f"{size(row)} at {moment(row['time'], labels)}"
                for _, row in rows.iloc[[0, -1]].iterrows()
            )
            yield f"The forecast {quantity} of {name} is {listing(ends)}."
        elif len(first := rows.groupby("unit").head(1).query("upper > 0").sort_values("median")):
            low, high = (
                f"{size(row)} in unit {row['unit']}" for _, row in first.iloc[[0, -1]].iterrows()
            )
            yield (
                f"Where {name} remain, the next {quantity} is forecast to be from {low} to {high}."
            )
