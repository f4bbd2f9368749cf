"""`predprey fit`, and `predprey validate`, which uses a saved fit."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

import predprey as pp
from predprey.cli import options
from predprey.cli.aside import aside
from predprey.cli.headings import MODEL, SAMPLING
from predprey.cli.output import say, show
from predprey.cli.saving import (
    FIT_FILES,
    check_results_folder,
    opened,
    paths_for,
    report_path,
    save_fit,
    save_report,
)
from predprey.shell import command_line

if TYPE_CHECKING:
    from predprey.inference.fit import Fit

NOT_CONVERGED = 3


@options.with_flags(
    ode=options.model_flags,
    feeding=options.FEEDING,
    marks=options.MARKS,
    laws=options.LAWS,
    columns=options.COLUMNS,
)
def fit(
    context: typer.Context,
    file: options.File,
    *,
    out: Annotated[Path, Option(help=f"The folder for {', '.join(FIT_FILES)}.", metavar="DIR")],
    model: options.ModelName = None,
    system: options.SystemFile = None,
    priors: Annotated[
        Path | None, Option(help="Priors or fixed values.", rich_help_panel=MODEL, metavar="TOML")
    ] = None,
    seed: options.Seed = None,
    draws: Annotated[
        int, Option(help="For each chain, in the first run.", rich_help_panel=SAMPLING)
    ] = 1000,
    chains: Annotated[int, Option(help="Two or more.", rich_help_panel=SAMPLING)] = 4,
    extensions: Annotated[
        int, Option(help="The most reruns at greater length.", rich_help_panel=SAMPLING)
    ] = 3,
    cores: Annotated[
        int | None, Option(help="The most threads. The default is all.", rich_help_panel=SAMPLING)
    ] = None,
    sampler: options.SamplerName = "native",
    exact: Annotated[
        bool,
        Option(
            "--exact", help="Correct the posterior by a particle filter.", rich_help_panel=SAMPLING
        ),
    ] = False,
    budget: Annotated[
        float | None,
        Option(
            help="For --model auto: seconds after which no model is begun.", rich_help_panel=MODEL
        ),
    ] = None,
    validate: Annotated[bool, Option(help="Put the papers' estimators in the report.")] = True,
    ode: dict[str, Any],
    feeding: dict[str, Any],
    marks: dict[str, Any],
    laws: dict[str, Any],
    columns: dict[str, Any],
) -> None:
    """Fit a model, print its summary, and save the fit with a report.

    \b
    For example:
      predprey fit hare_lynx --out results
      predprey fit counts.csv --model auto --out results
      predprey fit jars.csv --group jar --effect "alpha~heat" --out results
    """
    from predprey.data import Series
    from predprey.models.families import build_model

    is_auto = model == "auto" and system is None
    model = options.FAMILY if model is None and "response" in feeding else model
    chosen = options.chosen(None if is_auto else model, system)
    options.refuse_flags(
        {} if is_auto or budget is None else {"budget": budget}, "without --model auto"
    )
    named = {"file": file, **columns, "system": system, "priors": priors, "out": out}
    named |= options.named_files(ode)
    invocation = {name: value for name, value in named.items() if value is not None}
    kind, where = (
        options.kind_of(chosen),
        f"to --model {chosen}" if isinstance(chosen, str) else "to --system",
    )
    reading = options.with_covariates(columns, ode)
    if kind == "trials":
        feeding = options.for_trials(ode, feeding, system)
    options.refuse_flags({} if kind == "trials" else feeding, where)
    if kind == "captures":
        marks |= {name: ode.pop(name) for name in ("observation", "effort") if name in ode}
    options.refuse_flags({} if kind == "series" else ode, where)
    for_marks = where if model or system else "without --model capture-recapture"
    options.refuse_flags({} if kind == "captures" else marks, for_marks)
    options.refuse_flags({} if kind == "generations" else laws, where)
    options.refuse_flags({"exact": exact} if exact and kind != "series" else {}, where)
    table = options.table_for(file, ["auto" if is_auto else chosen], reading)
    if isinstance(table, Series):
        (table.seen() if system else table).require_fittable()
    ode = options.with_tables(ode, table, columns)
    sampling: dict[str, Any] = {"draws": draws, "chains": chains, "extensions": extensions}
    sampling |= {"sampler": sampler, "cores": cores, "exact": exact}
    if is_auto:
        from predprey.inference.fit import announce
        from predprey.validation.choosing import chosen_fit

        check_results_folder(out, "fit")
        result = chosen_fit(
            table, ode | {"priors": priors}, sampling, budget, seed, True, invocation
        )
        announce(result.diagnostics)
    else:
        built = build_model(chosen, table, priors=priors, **ode, **feeding, **marks, **laws)
        built.invocation = invocation
        check_results_folder(out, "fit")
        result = pp.fit(built, seed, **sampling, progress=True)
    from predprey.cores import usable_cores

    if result.model.choice:  # the choice itself may hang on the machine's speed
        result._made_by(result.model.choice.command)
    else:
        chosen_seed = ["--seed", str(result.seed)] if seed is None else []
        result._made_by(command_line(["predprey", *(context.obj or ()), *chosen_seed]))
    summary_path = paths_for(out, "fit", "summary.csv")[0]
    checking = "Checking the papers' estimators and writing" if validate else "Writing"
    helpers = usable_cores(cores) if validate else 1
    try:
        # The estimators run in another process, or else only once the fit is saved.
        with aside(lambda: pp.validate(result) if validate else None, helpers) as estimates:
            save_fit(result, out, summary_path)
            say(f"{checking} the report.")
            save_report(result, out, estimates)
    finally:
        _show_summary(result, summary_path)
    say(f"Report: {report_path(out)}")
    if not result.diagnostics.converged:
        raise typer.Exit(NOT_CONVERGED)


def _show_summary(result: "Fit", path: Path) -> None:
    """Print the summary and the notes.

    A terminal leaves out long lists, if the file at `path` holds them.
    """
    summary = result.summary()
    if sys.stdout.isatty() and path.exists():
        brief, rest = result._posterior.in_brief(summary)
        print(brief.reset_index().to_string(index=False))
        if rest:
            print(f"{rest} are in {path}.")
    else:
        show(summary.reset_index())
    for note in result.diagnostics.notes:
        say(note)


def validate(
    fit: options.SavedFit,
    theta0: Annotated[float, Option(help="Test conversion efficiency at most this.")] = 1.0,
    replicates: Annotated[int | None, Option(help="Tables simulated from the posterior.")] = None,
    seed: options.Seed = None,
    methods_from: options.MethodsFrom = None,
    timeout: options.Timeout = None,
) -> None:
    """Run the papers' estimators, and judge each against the posterior."""
    estimators = options.own_methods(methods_from, timeout, "estimators")
    table = pp.validate(opened(fit), theta0=theta0, replicates=replicates, seed=seed, **estimators)
    show(table.drop(columns="replicate_quantile"))
