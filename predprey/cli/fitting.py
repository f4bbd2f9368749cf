"""`predprey fit`, and the commands that use a saved fit: `forecast` and `validate`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

import predprey as pp
from predprey.cli import options
from predprey.cli.output import say, show
from predprey.cli.saving import own_paths, save_plot
from predprey.errors import InputError
from predprey.files import check_folder, replacing

if TYPE_CHECKING:
    from predprey.inference.fit import Fit

NOT_CONVERGED = 3
_FILES = ("fit.nc", "summary.csv", "diagnostics.json", "report.html")


@options.with_flags(ode=options.ODE, laws=options.LAWS, columns=options.COLUMNS)
def fit(
    file: options.File,
    *,
    out: Annotated[Path, Option(help=f"The folder for {', '.join(_FILES)}.", metavar="DIR")],
    model: options.ModelName = None,
    system: options.SystemFile = None,
    process_noise: Annotated[
        bool, Option("--process-noise", help="Let noise drive the populations too.")
    ] = False,
    priors: Annotated[Path | None, Option(help="Priors or fixed values.", metavar="TOML")] = None,
    seed: options.Seed = None,
    draws: Annotated[int, Option(help="For each chain, in the first run.")] = 1000,
    chains: Annotated[int, Option(help="Two or more.")] = 4,
    extensions: Annotated[int, Option(help="The most reruns at greater length.")] = 3,
    cores: Annotated[int | None, Option(help="The most threads. The default is all.")] = None,
    budget: Annotated[
        float | None, Option(help="For --model auto: seconds after which no model is begun.")
    ] = None,
    validate: Annotated[bool, Option(help="Put the papers' estimators in the report.")] = True,
    ode: dict[str, Any],
    laws: dict[str, Any],
    columns: dict[str, Any],
) -> None:
    """Fit a model, print its summary, and save the fit with a report."""
    from predprey.data import Series, to_csv
    from predprey.models.families import build_model

    is_auto = model == "auto" and system is None
    chosen = options.chosen(None if is_auto else model, system)
    options.refuse_flags(
        {} if is_auto or budget is None else {"budget": budget}, "without --model auto"
    )
    named = {"file": file, **columns, "system": system, "priors": priors, "out": out}
    named |= {name: ode[name] for name in ("events", "generation") if name in ode}
    invocation = {name: value for name, value in named.items() if value is not None}
    kind, where = options.kind_of(chosen), "to --system" if system else f"to --model {chosen}"
    ode = options.ode_options(ode) | ({"process_noise": True} if process_noise else {})
    options.refuse_flags({} if kind == "series" else ode, where)
    options.refuse_flags({} if kind == "generations" else laws, where)
    table = options.table_for(file, [chosen], options.with_covariates(columns, ode))
    if isinstance(table, Series):
        (table.seen() if system else table).require_fittable()
    ode, sampling = options.with_events(ode, table, columns), {"draws": draws, "chains": chains}
    sampling |= {"extensions": extensions, **({} if cores is None else {"cores": cores})}
    if is_auto:
        from predprey.inference.fit import announce
        from predprey.validation.choosing import BUDGET, chosen_fit

        check_folder(out, _FILES)
        seconds = BUDGET if budget is None else budget
        result = chosen_fit(
            table, ode | {"priors": priors}, sampling, seconds, seed, True, invocation
        )
        announce(result.diagnostics)
    else:
        built = build_model(chosen, table, priors=priors, **ode, **laws)
        built.invocation = invocation
        check_folder(out, _FILES)
        result = pp.fit(built, seed, **sampling, progress=True)
    from predprey.inference.posterior import in_figures

    summary = result.summary().reset_index()
    say(
        "Checking the papers' estimators and writing the report."
        if validate
        else "Writing the report."
    )
    validation = pp.validate(result) if validate else None
    paths = [
        own_paths(out, "fit", name)[0] if name == "summary.csv" else out / name for name in _FILES
    ]
    with replacing(*paths) as (saved, csv, diagnostics, report):
        result.save(saved)
        csv.write_text(to_csv(summary), encoding="utf-8")
        diagnostics.write_text(json.dumps(result.diagnostics.to_dict(), indent=2) + "\n")
        pp.write_report(result, report, validation=validation)
    show(summary, aligned=in_figures(summary))
    for note in result.diagnostics.notes:
        say(note)
    say(f"Report: {out / 'report.html'}")
    if not result.diagnostics.converged:
        raise typer.Exit(NOT_CONVERGED)


def _opened(path: Path) -> "Fit":
    loaded = pp.load(path)
    if not loaded.diagnostics.converged:
        say("Warning: This fit did not converge, so do not rely on what follows from it.")
    for text in loaded.diagnostics.warnings:
        say(f"Warning: {text}")
    return loaded


@options.with_flags(columns=options.COLUMNS)
def forecast(
    file: Annotated[
        str, Argument(help="A fit.nc or its folder; with --ensemble, a table of counts.")
    ],
    *,
    horizon: options.Horizon = 10,
    ensemble: Annotated[bool, Option("--ensemble", help="Pool several models.")] = False,
    system: options.SystemFiles = None,
    below: Annotated[
        str | None,
        Option(help="Print the chance of falling to this or below.", metavar="N[,N...]"),
    ] = None,
    next_peak: Annotated[bool, Option("--next-peak", help="Print when each next peaks.")] = False,
    paths: Annotated[int | None, Option(help="Print this many whole paths.", min=1)] = None,
    unit: Annotated[
        list[str] | None, Option(help="Only this unit. May be repeated.", metavar="LABEL")
    ] = None,
    new_unit: Annotated[bool, Option("--new-unit", help="A new unit, from its start.")] = False,
    treatment: Annotated[
        list[str] | None, Option(help="A new unit's. May be repeated.", metavar="COLUMN=VALUE")
    ] = None,
    start: Annotated[str | None, Option(help="A new unit's populations.", metavar="N,N")] = None,
    scenario: Annotated[
        list[str] | None, Option(help="The drivers' future values.", metavar="FILE")
    ] = None,
    events: Annotated[list[str] | None, Option(help="Planned events.", metavar="FILE")] = None,
    plot: Annotated[Path | None, Option(help="Save a picture of it.", metavar="FILE")] = None,
    seed: options.Seed = None,
    columns: dict[str, Any],
) -> None:
    """Print the median and the 90% interval of each species at the next times.

    Repeat --scenario or --events to compare plans with the first. The word none is no file.
    """
    from predprey.data import check_horizon

    check_horizon(horizon)
    limits = [] if below is None else options.numbers("--below", below)
    if bool(limits) + next_peak + bool(paths) > 1:
        raise InputError("Give one of --below, --next-peak and --paths.")
    request: dict[str, Any] = {
        "unit": unit,
        "new_unit": new_unit,
        "treatment": treatment and options.assignments("--treatment", treatment),
        "start": start and options.numbers("--start", start),
    }
    request = {name: value for name, value in request.items() if value}
    files = {name: own for name, own in {"scenario": scenario, "events": events}.items() if own}
    if ensemble:
        options.refuse_flags(request | files, "to an ensemble")
        saved = Path(file).suffix == ".nc" or Path(file).is_dir()
        own = [options.chosen(None, path) for path in system or ()]
        series = pp.load(file).model.table if saved else options.table_for(file, own, columns)
        result: Any = pp.ensemble_forecast(
            series, horizon, seed=seed, **options.joined(series, own)
        )
        say("Weights: " + ", ".join(f"{name} {w:.0%}" for name, w in result.weights.items()))
    else:
        unused = {k: v for k, v in columns.items() if not (files and k in options.SPELLING)}
        options.refuse_flags({"system": system} if system else unused, "to a saved fit")
        loaded = _opened(Path(file))
        plans = {name: request | own for name, own in _plans(files, loaded, columns).items()}
        if len(plans) > 1:
            asked = {"next_peak": next_peak, "paths": paths}
            options.refuse_flags({k: v for k, v in asked.items() if v}, "to several plans")
            result = loaded.compare_plans(horizon, plans, seed=seed)
            say(f"Each plan's populations, less those under {result.names[0]}.")
        else:
            result = loaded.forecast(horizon, seed=seed, **next(iter(plans.values())))
    if limits:
        species = result.labels.species
        if len(limits) not in (1, len(species)):
            raise InputError(f"Give --below one number, or one for each of: {', '.join(species)}.")
        show(result.probability_below(dict(zip(species, limits * len(species), strict=False))))
    elif paths:
        show(result.some_paths(paths))
    else:
        show(result.next_peak() if next_peak else result.to_frame(), digits=6 if next_peak else 4)
    if plot:
        save_plot(result, plot)


def _plans(files: dict[str, list[str]], fit: "Fit", columns: dict[str, Any]) -> dict[str, Any]:
    """Each plan's scenario and events, by a name made of those files in which the plans differ."""
    count, plans = max(map(len, files.values()), default=1), dict[str, Any]()
    if any(len(own) not in (1, count) for own in files.values()):
        raise InputError("Give --scenario and --events once, or once for each plan.")
    for index in range(count):
        own = {kind: paths[index % len(paths)] for kind, paths in files.items()}
        name = "+".join(Path(own[kind]).stem for kind in files if len(files[kind]) > 1)
        plans[f"{name} ({index + 1})" if name in plans else name] = {
            kind: options.timetable(path, fit.model.data.labels, columns)
            for kind, path in own.items()
            if path != "none"
        }
    return plans


def validate(
    fit: options.SavedFit,
    theta0: Annotated[float, Option(help="Test conversion efficiency at most this.")] = 1.0,
    replicates: Annotated[int | None, Option(help="Tables simulated from the posterior.")] = None,
    seed: options.Seed = None,
) -> None:
    """Run the papers' estimators, and judge each against the posterior."""
    table = pp.validate(_opened(fit), theta0=theta0, replicates=replicates, seed=seed)
    show(table.drop(columns="replicate_quantile"))
