"""`predprey compare`, `backtest` and `study`: commands that score models and methods."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import predprey as pp
from predprey.cli import options
from predprey.cli.output import show
from predprey.cli.saving import check_results_folder, save_scores
from predprey.dynamics.catalogue import NAMES
from predprey.errors import HoldsTrialsError, InputError
from predprey.models.trials.catalogue import RESPONSES


@options.with_flags(
    ode=lambda: options.model_flags(lambda x: x.name != "process_noise"),
    feeding={"predator_density": options.FEEDING["predator_density"]},
    columns=options.COLUMNS,
)
def compare(
    file: options.File,
    *,
    models: Annotated[str | None, Option(help=options.LISTED)] = None,
    model: Annotated[
        str | None, Option(help="Only this, to rank responses on trials.", metavar=options.FAMILY)
    ] = None,
    system: options.SystemFiles = None,
    process_noise: Annotated[
        bool, Option("--process-noise", help="Include each system with process noise too.")
    ] = False,
    priors: Annotated[Path | None, Option(help="For every model.", metavar="TOML")] = None,
    start: Annotated[int | None, Option(help="Rows that are fitted but not scored.")] = None,
    leave_out: Annotated[
        str | None, Option(help="What each fit is to predict.", metavar="future|units")
    ] = None,
    draws: Annotated[int, Option(help="For each chain of each fit.")] = 600,
    sampler: options.SamplerName = "native",
    seed: options.Seed = None,
    ode: dict[str, Any],
    feeding: dict[str, Any],
    columns: dict[str, Any],
) -> None:
    """Rank systems by how well they predict later counts or whole units, or responses on trials."""
    from predprey.dynamics.lookup import get_system
    from predprey.validation.compare import default_systems
    from predprey.validation.comparing_trials import default_responses

    names = options.named(system, models)
    reading = options.with_covariates(columns, ode)
    if model not in (None, options.FAMILY):
        raise InputError(f"compare takes --models, such as --models {model},gompertz.")
    of_trials = bool(model or set(names) & {*RESPONSES, options.FAMILY})
    if not of_trials:
        try:
            series = options.series_for(file, names, reading)
        except HoldsTrialsError:
            if file == "-" or set(names) & set(NAMES):
                raise
            of_trials = True
    if of_trials:
        series = options.table_for(file, [options.FAMILY], reading)
        names = [name for name in names if name != options.FAMILY]
        feeding = options.for_trials(ode, feeding, None)
        options.refuse_flags(ode | ({"process_noise": True} if process_noise else {}), "to trials")
        if len(names) < 2:
            names += [name for name in default_responses(series) if name not in names]
    else:
        options.refuse_flags(feeding, "to a series of counts")
        names += default_systems(series) if models is None and len(names) < 2 else ()
    if process_noise:
        noisy = [
            f"{name.removesuffix('+noise')}+noise"
            for name in names
            if name not in NAMES or not get_system(name).offers.has_noise
        ]
        names = list(dict.fromkeys(names + noisy))
    table = pp.compare(
        series,
        names,
        start=start,
        leave_out=leave_out,
        draws=draws,
        sampler=sampler,
        seed=seed,
        priors=priors,
        **feeding,
        **options.with_tables(ode, series, columns),
    )
    by_stream = [name for name in table if str(name).startswith("elpd_")]
    show(table[["model", "elpd", "se", "weight", "converged", *by_stream]])


@options.with_flags(ode=options.ensemble_flags, columns=options.COLUMNS)
def backtest(
    file: options.File,
    *,
    horizon: options.Horizon = 5,
    start: Annotated[float, Option(help="The share of rows that the first forecast sees.")] = 0.6,
    every: Annotated[int, Option(help="Rows from one origin to the next.")] = 2,
    members: options.Members = None,
    system: options.SystemFiles = None,
    out: Annotated[
        Path | None, Option(help="A folder for log scores, differences and a plot.", metavar="DIR")
    ] = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    known_drivers: Annotated[
        bool, Option("--known-drivers", help="Later drivers and events were known in advance.")
    ] = False,
    methods_from: options.MethodsFrom = None,
    timeout: options.Timeout = None,
    ode: dict[str, Any],
    columns: dict[str, Any],
) -> None:
    """Score forecasts from rolling origins against four baselines."""
    names = options.named(system, members)
    series = options.series_for(file, names, options.with_covariates(columns, ode))
    if out:
        check_results_folder(out, "backtest")
    ode = options.with_tables(ode, series, columns)
    chosen = options.joined(series, names, ode) if members is None else {"members": names}
    results = pp.backtest(
        series,
        horizon,
        start=start,
        every=every,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        known_drivers=known_drivers,
        **options.own_methods(methods_from, timeout, "forecasters"),
        **chosen,
        **ode,
    )
    unasked = [
        "log_score",
        "forecasts",
        *(["zero_brier"] if (series.counts != 0).all() else []),
    ]
    try:
        if out:
            save_scores(results, out, "backtest")
    finally:
        show(results.to_frame().drop(columns=unasked))


def study(
    plan: Annotated[str, Argument(help="A TOML file, or a bundled plan such as methods.")],
    out: Annotated[
        Path | None, Option(help="A folder that keeps results. Run again to resume.", metavar="DIR")
    ] = None,
    replicates: Annotated[int | None, Option(help="In place of the plan's number.")] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    methods_from: options.MethodsFrom = None,
    timeout: options.Timeout = None,
) -> None:
    """Compare methods on simulated data, or test a posterior's calibration."""
    estimators = options.own_methods(methods_from, timeout, "estimators")
    if out and out.exists():
        check_results_folder(out, "study")
    results = pp.study(
        plan, out, replicates=replicates, workers=workers, scheduler=scheduler, **estimators
    )
    try:
        if out:
            save_scores(results, out, "study")
    finally:
        show(results.to_frame())
