"""One fit's answer for one unit, as a table and in words."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from predprey.arrays import Floats
from predprey.data.tables.labels import Labels, listing, moment
from predprey.forecasting.decisions import doubts
from predprey.forecasting.decisions.candidates import ROUND, Candidates
from predprey.forecasting.decisions.influence import most_influential
from predprey.forecasting.decisions.question import place_of


def risk_in_words(risk: float) -> str:
    return "below 0.1%" if risk < 0.001 else "above 99.9%" if risk > 0.999 else f"{risk:.1%}"


def _rounded(number: float) -> str:
    """To three figures, without an exponent."""
    return f"{float(format(number, '.3g')):,.10g}"


@dataclass(frozen=True)
class Answer:
    """`fit` and `unit` say whose it is. A single series has an empty `unit`.

    Attributes:
        amount: The chosen one, or the nearest if none `is_acceptable`.
        findings: The answer in a sentence, and then its reasons.
        cautions: What it rests on beyond the data.
        history: The past times, and the counts over their effort.
        planned: (time, level, species): the populations' median and 90% interval under that amount.
        unmanaged: Likewise with no action.
    """

    fit: str
    unit: str
    title: str
    labels: Labels
    table: pd.DataFrame
    amount: float
    is_acceptable: bool
    futures: int
    findings: list[str]
    cautions: list[str]
    history: tuple[Floats, Floats]
    times: Floats
    planned: Floats
    unmanaged: Floats

    @classmethod
    def of(cls, candidates: Candidates) -> Self:
        question, unit, grounds = candidates.question, candidates.outlook.unit, candidates.grounds
        table, amount = candidates.table(), candidates.chosen_or_nearest()
        cautions = [
            *doubts.of_today(candidates),
            *doubts.of_the_model(candidates),
            *doubts.of_the_plan(candidates, amount),
        ]
        influence, of_priors = _influence(candidates)
        time, counts = candidates.outlook.history
        return cls(
            fit=grounds.name,
            unit=candidates.outlook.label,
            title=grounds.model.title,
            labels=grounds.model.data.labels,
            table=table,
            amount=amount,
            is_acceptable=bool(table["chosen"].any()),
            futures=ROUND * len(candidates.rounds),
            findings=[
                *_choice(candidates, table, amount),
                *_ties(candidates),
                *influence,
                *_as_counts(candidates),
            ],
            cautions=[*cautions, *of_priors],
            history=(time, counts / unit.usual.effort),
            times=unit.future_times(question.horizon),
            planned=candidates.bands(amount),
            unmanaged=candidates.bands(question.no_action),
        )


def _choice(candidates: Candidates, table: pd.DataFrame, amount: float) -> list[str]:
    question, labels = candidates.question, candidates.grounds.model.data.labels
    row, plan = table.set_index("amount").loc[amount], question.plan_in_words(amount)
    end = moment(labels.times(candidates.outlook.unit.future_times(question.horizon))[-1], labels)
    risk = (
        f"risk of failing to keep {question.conditions_in_words} "
        f"{'at' if question.at_end else 'at every count up to'} {end}"
    )
    limit, its_risk = f"{100 * question.risk:.10g}%", risk_in_words(float(row["risk"]))
    idle = (
        f"With no action the risk is {risk_in_words(candidates.fails(question.no_action).mean())}."
    )
    if not row["chosen"]:
        shares = candidates.of_futures(amount, "fails").mean(axis=0)
        worst = f"The condition that it fails most often is {question.conditions[shares.argmax()]}."
        return [
            f"No candidate holds the risk within {limit}. That is the {risk}.",
            f"The nearest is to {plan}, whose risk is {its_risk}.",
            *([worst] if len(shares) > 1 else []),
            *([idle] if amount != question.no_action else []),
        ]
    answer = (
        f"{plan[0].upper()}{plan[1:]}. The {risk} is then {its_risk}, within the limit of {limit}."
    )
    if amount == question.no_action:
        reason = (
            "No stocking is needed."
            if not question.is_removal
            else "No candidate that removes any is within it."
        )
        return [answer, reason]
    moved = f"{_rounded(row['harvest'])} {question.species} in all"
    if candidates.needs_action:
        verb = "takes" if question.is_removal else "adds"
        return [
            answer,
            f"It is the smallest action within that limit, and {verb} about {moved}. {idle}",
        ]
    is_strongest = question.strength(table["amount"].to_numpy()).max() == question.strength(
        np.array(amount)
    )
    more = (
        " It is also the strongest candidate, so a stronger one may do too." if is_strongest else ""
    )
    return [answer, f"It gives the most harvest within that limit: about {moved}. {idle}{more}"]


def _as_counts(candidates: Candidates) -> Iterator[str]:
    """What each condition's level would be as a count, where the effort makes the two differ."""
    data = candidates.grounds.model.data
    efforts = np.broadcast_to(candidates.outlook.unit.usual.effort, data.hidden.shape)
    for condition in candidates.question.conditions:
        place = place_of(condition.species, data.labels, "--keep")
        if (effort := efforts[place]) != 1 and condition.level and not data.hidden[place]:
            yield (
                f"A count of {condition.species} is {effort:.4g} times its population, so the "
                f"level {condition.level:,.10g} stands for a count of about "
                f"{_rounded(condition.level * effort)}. If you meant a count of "
                f"{condition.level:,.10g}, give the level {_rounded(condition.level / effort)}."
            )


def _other(candidates: Candidates, amount: float) -> str:
    return "no action" if amount == candidates.question.no_action else f"{amount:,.10g}"


def _ties(candidates: Candidates) -> list[str]:
    ties, chosen = candidates.ties(), candidates.chosen()
    others = [_other(candidates, amount) for amount in ties if amount is not None]
    opening = f"Within the Monte Carlo error of {ROUND * len(candidates.rounds):,} futures,"
    found = ["its risk may lie just over the limit"] if None in ties else []
    if others and chosen is None:
        found.append(f"{listing(others)} may lie just within the limit")
    elif others:
        found.append(f"it ties with {listing(others)}")
    return [f"{opening} {', and '.join(found)}."] if found else []


def _influence(candidates: Candidates) -> tuple[list[str], list[str]]:
    """What to measure next, and any caution that the priors decide it."""
    if (most := most_influential(candidates)) is None:
        return ["No one parameter's uncertainty matters much to this choice."], []
    meaning = candidates.grounds.model.meanings.get(most.label.partition("[")[0], "")
    named = f"{most.label} ({meaning})" if meaning else most.label
    low, high = (
        "no candidate would do" if x is None else f"the choice would be {_other(candidates, x)}"
        for x in most.choices
    )
    effect = f"If it were low, {low}; if it were high, {high}."
    if low == high:
        effect = f"Yet whether it is low or high, {low}."
    finding = (
        f"The uncertainty that matters most is that of {named}, so narrow that next, by a study "
        f"of it or by more counts. {effect}"
    )
    if most.label not in candidates.grounds.from_priors:
        return [finding], []
    caution = (
        f"The risk depends most on {most.label}, which rests largely on its prior. So this answer "
        "follows in part from the prior, and not from the data."
    )
    return [finding], [caution]
