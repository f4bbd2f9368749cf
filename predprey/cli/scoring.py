"""`predprey compare`, `backtest` and `study`: commands that score models and methods."""

import os
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import predprey as pp
from predprey.cli import options
from predprey.cli.output import say, show
from predprey.cli.saving import own_paths
from predprey.files import check_folder, replacing

_NAMES = "Names or system files with commas between; add +noise to one for process noise."


def _names(given: str) -> list[str]:
    return [name.strip() for name in given.split(",") if name.strip()]


def _series(file: str, names: list[str], columns: dict[str, Any]) -> Any:
    """The counts, with a column for each state of the system files among these names."""
    from predprey.dynamics.system_file import is_system_file

    paths = filter(is_system_file, (name.removesuffix("+noise") for name in names))
    return options.table_for(file, [options.chosen(None, Path(path)) for path in paths], columns)


def _paths(systems: list[Path] | None) -> list[str]:
    return [os.path.join(os.curdir, path) for path in systems or ()]


def _save(out: Path, command: str, results: Any) -> None:
    """The summary, its details and its plot."""
    import matplotlib

    from predprey.data import to_csv

    matplotlib.use("agg")
    paths = own_paths(out, command, "summary.csv", "details.csv", "plot.png")
    with replacing(*paths) as drafts:
        drafts[0].write_text(to_csv(results.to_frame()), encoding="utf-8")
        drafts[1].write_text(to_csv(results.details), encoding="utf-8")
        pp.plot(results)[0].figure.savefig(drafts[2], dpi=130)
    say(f"Saved {', '.join(path.name for path in paths)} in {out}")


@options.with_flags(ode=options.ODE, columns=options.COLUMNS)
def compare(
    file: options.File,
    *,
    models: Annotated[str | None, Option(help=_NAMES)] = None,
    system: options.SystemFiles = None,
    process_noise: Annotated[
        bool, Option("--process-noise", help="Include each system with process noise too.")
    ] = False,
    start: Annotated[int | None, Option(help="Rows that are fitted but not scored.")] = None,
    leave_out: Annotated[
        str | None, Option(help="What each fit is to predict.", metavar="future|units")
    ] = None,
    draws: Annotated[int, Option(help="For each chain of each fit.")] = 750,
    seed: options.Seed = None,
    ode: dict[str, Any],
    columns: dict[str, Any],
) -> None:
    """Rank systems by how well they predict later counts, or whole units."""
    from predprey.validation.compare import default_systems

    names = _paths(system) + _names(models or "")
    series = _series(file, names, options.with_covariates(columns, ode))
    if models is None and len(names) < 2:
        names += default_systems(series)
    if process_noise:
        noisy = [
            f"{name.removesuffix('+noise')}+noise"
            for name in names
            if name not in ("gompertz", "no-interaction")
        ]
        names = list(dict.fromkeys(names + noisy))
    table = pp.compare(
        series,
        names,
        start=start,
        leave_out=leave_out,
        draws=draws,
        seed=seed,
        **options.with_events(options.ode_options(ode), series, columns),
    )
    show(table[["model", "elpd", "se", "weight", "converged"]])


@options.with_flags(forcing=options.FORCING, columns=options.COLUMNS)
def backtest(
    file: options.File,
    *,
    horizon: options.Horizon = 5,
    start: Annotated[float, Option(help="The share of rows that the first forecast sees.")] = 0.6,
    every: Annotated[int, Option(help="Rows from one origin to the next.")] = 2,
    members: Annotated[str | None, Option(help=f"Of the ensemble. {_NAMES}")] = None,
    system: options.SystemFiles = None,
    out: Annotated[
        Path | None, Option(help="A folder for log scores, details and a plot.", metavar="DIR")
    ] = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    known_drivers: Annotated[
        bool, Option("--known-drivers", help="Later drivers and events were known in advance.")
    ] = False,
    forcing: dict[str, Any],
    columns: dict[str, Any],
) -> None:
    """Score forecasts from rolling origins against four baselines."""
    names = _paths(system) + _names(members or "")
    series = _series(file, names, options.with_covariates(columns, forcing))
    if out:
        check_folder(out)
    chosen = options.joined(series, names) if members is None else {"members": names}
    results = pp.backtest(
        series,
        horizon,
        start=start,
        every=every,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        known_drivers=known_drivers,
        **chosen,
        **options.with_events(forcing, series, columns),
    )
    if out:
        _save(out, "backtest", results)
    show(results.to_frame().drop(columns=["log_score", "forecasts"]))


def study(
    plan: Annotated[str, Argument(help="A TOML file, or a bundled plan such as methods.")],
    out: Annotated[
        Path | None, Option(help="A folder that keeps results. Run again to resume.", metavar="DIR")
    ] = None,
    replicates: Annotated[int | None, Option(help="In place of the plan's number.")] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Compare methods on simulated data, or test a posterior's calibration."""
    results = pp.study(plan, out, replicates=replicates, workers=workers, scheduler=scheduler)
    show(results.to_frame())
    if out:
        _save(out, "study", results)
