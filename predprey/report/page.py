"""The report: one HTML file that needs nothing else."""

from collections.abc import Callable

import jinja2
import numpy as np
import pandas as pd
from scipy import special

from predprey import __version__
from predprey.arrays import Floats
from predprey.data.tables.labels import listing
from predprey.errors import InputError, NumericalError
from predprey.files import PathLike, write_text
from predprey.forecasting.decisions.decision import Decision
from predprey.inference.fit import Fit
from predprey.inference.posterior import in_figures
from predprey.models.draws import thinned
from predprey.models.priors import specs
from predprey.models.statespace.model import OdeModel
from predprey.report import checks, decisions, methods, pictures, study_tables, style
from predprey.report.findings import findings
from predprey.report.mathematics import typeset
from predprey.validation.results import Results

_LONGEST_TABLE = 40
_FIGURES = ("median", "lower", "upper", "mean", "sd", "ess_bulk", "r_hat")
_VALIDATION = ["estimator", "quantity", "verdict", "estimate", "posterior_mean", "lower", "upper"]


def write_report(
    fit: Fit | Decision | Results, path: PathLike, *, validation: pd.DataFrame | None = None
) -> None:
    """Write a self-contained HTML report of a fit, of a decision, or of a study's results.

    For a fit, `validation`, from `validate`, adds a section.
    """
    if isinstance(fit, Fit):
        text = render(fit, lambda: validation)
    elif isinstance(fit, Decision):
        text = _of_decision(fit)
    elif isinstance(fit, Results) and fit.design:
        text = _of_study(fit)
    else:
        raise InputError("A report is of a fit, a decision or a study. For others, use plot.")
    write_text(path, text)


def render(fit: Fit, validated: Callable[[], pd.DataFrame | None] = lambda: None) -> str:
    """The report's text. The estimators' table is asked for last, to be made meanwhile."""
    model, labels = fit.model, fit.model.data.labels
    try:
        rows = len(model.data) // max(1, len(model.units))
        horizon = int(np.clip(rows // 4, 5 if model.units else 10, 30))
        forecast = fit.forecast(horizon) if model.forecast_is_of else None
    except NumericalError:
        forecast = None
    shown, summary = list(_FIGURES), in_figures(fit.summary())
    if len(labels.species) == 1 and not np.isfinite(fit.draws.get("period", 0.0)).any():
        summary = summary.drop(["period", "limit_cycle"], errors="ignore")
    summary, long = summary[shown].reset_index(), fit._posterior.in_long_lists(summary.index)
    names = summary["parameter"][~long].str.partition("[")[0]
    beliefs = fit.sensitivity().reset_index()
    beliefs["prior"] = [_prior_of(fit, label) for label in beliefs["parameter"]]
    tables = model.tables(thinned(fit.draws, 2000), np.random.default_rng(0))
    if fit.diagnostics.ladder:
        tables = {"The ladder of models": pd.DataFrame(fit.diagnostics.ladder)} | tables
    if len(fit.diagnostics.modes) > 1 and fit.diagnostics.interaction != "unclear":
        tables = {"Modes of the posterior": pd.DataFrame(fit.diagnostics.modes)} | tables
    errors, found = checks.typical_residuals(fit), findings(fit, forecast, tables)
    images, written = pictures.of_fit(fit, forecast, errors), methods.paragraph(fit)
    symbols = [*labels.names, *labels.species, *getattr(model.data, "covariates", ())]
    validation = validated()
    return _template("report.html.j2").render(
        fit=fit,
        heading=listing(labels.names) if model.forecast_is_of else "Feeding trials",
        findings=found,
        said=[text for sentences in found.values() for text in sentences],
        is_alone=len(labels.species) == 1,
        equations=[(line, typeset(line, symbols)) for line in methods.equations(model)],
        methods=written,
        references=methods.references(written, fit),
        repetition=methods.repetition(fit),
        versions=fit._provenance.versions,
        has_isoclines=len(labels.species) == 2
        and bool(model.isoclines(thinned(fit.draws, 2), np.ones((1, 2)))),
        pictures=images | {"validation": pictures.of_validation(validation)},
        has_events=isinstance(model, OdeModel)
        and any(x.course.events for x in model.experiment.units),
        colours=list(zip(labels.names, style.SPECIES_COLOURS, strict=False)),
        forecast=forecast and forecast.to_frame(),
        summary=summary[~long],
        long_summary=summary[long],
        meanings=names.map(model.meanings).fillna("").mask(names.duplicated(), "").tolist(),
        beliefs=beliefs,
        tables=tables,
        residual_words=_residual_words(errors, model.observation_names)
        if model.forecast_is_of
        else [],
        validation=None if validation is None else validation[_VALIDATION],
        longest=_LONGEST_TABLE,
        version=__version__,
    )


def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("predprey.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["cells"] = _cells
    return environment.get_template(name)


def _of_decision(decision: Decision) -> str:
    question = decision.question
    return _template("decision.html.j2").render(
        decision=decision,
        heading=f"{question.species}: how many to {'remove' if question.is_removal else 'add'}?",
        pictures=pictures.of_decision(decision),
        is_acceptable=any(answer.is_acceptable for answer in decision.answers),
        assumptions=list(decisions.assumptions(decision)),
        longest=_LONGEST_TABLE,
        version=__version__,
    )


def _of_study(results: Results) -> str:
    is_calibration = "rank" in results.details
    return _template("study.html.j2").render(
        results=results,
        heading="Calibration of a posterior" if is_calibration else "Comparison of methods",
        pictures=pictures.of_study(results),
        tables={} if is_calibration else study_tables.by_quantity(results),
        longest=_LONGEST_TABLE,
        version=__version__,
    )


def _prior_of(fit: Fit, label: str) -> str:
    name, _, entry = label.removesuffix("]").partition("[")
    (parameter,), prior = (
        (p for p in fit.model.parameters if p.name == name),
        fit.model.priors[name],
    )
    whole = not entry or specs.is_joint(prior)
    return specs.describe(prior if whole else specs.of_entry(prior, parameter.entries.index(entry)))


def _cells(table: pd.DataFrame) -> list[list[tuple[str, bool]]]:
    """Each cell's text and whether it is a number, the header first."""
    if table.index.name is not None:
        table = table.reset_index()
    numeric = [column.dtype.kind in "fiu" or name in _FIGURES for name, column in table.items()]
    texts = [[str(name).replace("_", " "), *_texts(column)] for name, column in table.items()]
    return [list(zip(row, numeric, strict=True)) for row in zip(*texts, strict=True)]


def _texts(column: pd.Series) -> list[str]:
    if column.dtype.kind == "b":
        return ["yes" if value else "no" for value in column]
    if column.dtype.kind != "f":
        return column.astype(str).fillna("").tolist()
    pattern = ".8g" if column.name == "time" else None
    return [
        "" if np.isnan(x) else format(x, pattern or (",.0f" if 1e3 <= abs(x) < 1e9 else ".4g"))
        for x in column
    ]


def _residual_words(errors: Floats, names: tuple[str, ...]) -> list[str]:
    words = []
    for name, column in zip(names, errors.T, strict=True):
        lagged, count = checks.autocorrelation(column)[:10], np.isfinite(column).sum()
        if not len(lagged):
            continue
        statistic = count * (count + 2) * (lagged**2 / (count - 1 - np.arange(len(lagged)))).sum()
        chance = special.chdtrc(len(lagged), statistic)
        verdict = (
            "follow a pattern that the model misses" if chance < 0.01 else "show no clear pattern"
        )
        words.append(
            f"{name}: the residuals have a standard deviation of {np.nanstd(column):.2f} and "
            f"{verdict} (Ljung-Box test over {len(lagged)} lags, p = {chance:.2g})."
        )
    return words
