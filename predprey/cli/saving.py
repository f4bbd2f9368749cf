"""A command's files: opening a fit, and saving results so that a failure loses the least."""

import io
import json
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import predprey as pp
from predprey.cli.output import say
from predprey.errors import InputError, PredPreyError, in_one_line
from predprey.files import check_folder, outdating, replacing, write_text

if TYPE_CHECKING:
    import pandas as pd

    from predprey.forecasting.decisions.decision import Decision
    from predprey.inference.fit import Fit
    from predprey.validation.results import Results

FIT_FILES = ("fit.nc", "summary.csv", "diagnostics.json", "report.html")
DECISION_FILES = ("decision.csv", "decision.html")
# How each command's summary.csv starts.
_HEADERS = {"fit": "parameter,mean,", "backtest": "model,horizon,", "study": "setting,"}
_SCORE_FILES = ("summary.csv", "details.csv", "differences.csv", "plot.png")
# Each command's files whose names another command may have taken.
_SHARED_NAMES = {
    "fit": ("summary.csv",),
    "backtest": _SCORE_FILES,
    "study": (*_SCORE_FILES, "report.html"),
}


def check_results_folder(out: Path, command: str) -> None:
    """Raise before any work is done if a fit, a backtest or a study could not be saved in `out`."""
    names = [path.name for path in _free_paths(out, command, _SHARED_NAMES[command])]
    if command == "fit":
        names += ["fit.nc", "diagnostics.json", report_path(out).name]
    check_folder(out, names)


def paths_for(out: Path, command: str, *names: str) -> list[Path]:
    """Where `command` may write files of these names, the first of which is its summary.

    They replace its own from an earlier run. If the names are taken by anything else, they get
    the command's name in front.
    """
    paths = _free_paths(out, command, names)
    if paths[0].name != names[0]:
        say(f"{out} holds other results, so this {names[0]} is saved as {paths[0].name}.")
    return paths


def _free_paths(out: Path, command: str, names: tuple[str, ...]) -> list[Path]:
    prefix = ""
    while True:
        paths = [out / f"{prefix}{name}" for name in names]
        if not any(path.exists() for path in paths) or _starts_with(paths[0], _HEADERS[command]):
            return paths
        prefix += f"{command}-"


def report_path(out: Path) -> Path:
    """Where a fit's report goes. In a study's folder, the usual name is the study's."""
    is_taken = _starts_with(out / "summary.csv", _HEADERS["study"])
    return out / ("fit-report.html" if is_taken else "report.html")


def _starts_with(path: Path, header: str) -> bool:
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            return file.read(len(header)) == header
    except OSError:
        return False


@contextmanager
def _failing_as(outcome: str) -> Iterator[None]:
    """Turn any error into one line, which opens with what was kept and what was not."""
    try:
        yield
    except Exception as error:  # plotting and estimators raise many kinds
        raise PredPreyError(f"{outcome} {in_one_line(error)}") from error


def save_fit(fit: "Fit", out: Path, summary_path: Path) -> None:
    """The fit, and then its tables. No file of an earlier fit is left beside a new one."""
    try:
        with outdating(report_path(out), out / "diagnostics.json", summary_path):
            fit.save(out / "fit.nc")
    except Exception as error:
        raise PredPreyError(f"{_saved_elsewhere(fit)} {in_one_line(error)}") from error
    with _failing_as(f"The fit is saved in {out}, but not all its tables, and not its report."):
        write_text(summary_path, _as_csv(fit.summary().reset_index()))
        write_text(out / "diagnostics.json", json.dumps(fit.diagnostics.to_dict(), indent=2) + "\n")


def _as_csv(table: "pd.DataFrame") -> str:
    from predprey.data.writing import marked_for_excel, rounded, to_csv

    return marked_for_excel(to_csv(rounded(table)))


def _saved_elsewhere(fit: "Fit") -> str:
    """Try the folder of temporary files, which is often on another disk, and say how that went."""
    with suppress(Exception):
        path = Path(tempfile.gettempdir()) / f"predprey-fit-{uuid.uuid4().hex[:8]}.nc"
        fit.save(path)
        return f"The fit is saved as {path} instead."
    return f"The fit could not be saved; --seed {fit.seed} gives it again."


def save_report(fit: "Fit", out: Path, estimates: Callable[[], "pd.DataFrame | None"]) -> None:
    """The report of a saved fit. If the papers' `estimates` fail, it is written without them."""
    failures: list[Exception] = []
    with _failing_as(f"The fit is saved in {out}, but its report is not."):
        from predprey.report.page import render

        def estimates_if_any() -> "pd.DataFrame | None":
            try:
                return estimates()
            except Exception as error:
                failures.append(error)
                return None

        write_text(report_path(out), render(fit, estimates_if_any))
    if failures:
        raise PredPreyError(
            f"The fit and its report are saved in {out}, but without the papers' estimators, which "
            f"failed. {in_one_line(failures[0])}"
        ) from failures[0]


def save_scores(results: "Results", out: Path, command: str) -> None:
    """The tables, and then their plot and a study's report."""
    tables = {"summary.csv": results.to_frame(), "details.csv": results.details}
    tables |= {"differences.csv": results.differences} if len(results.differences.columns) else {}
    report_names = ["report.html"] if results.design else []
    paths = paths_for(out, command, *tables, "plot.png", *report_names)
    plot, *reports = paths[len(tables) :]
    with outdating(plot, *reports), replacing(*paths[: len(tables)]) as drafts:
        for draft, table in zip(drafts, tables.values(), strict=True):
            draft.write_text(_as_csv(table), encoding="utf-8")
    for report in reports:
        with _failing_as(f"The tables are saved in {out}, but their report is not."):
            pp.write_report(results, report)
    save_plot(results, plot, f"The tables are saved in {out}, but their plot is not.")
    say(f"Saved {', '.join(path.name for path in paths)} in {out}")


def save_decision(decision: "Decision", out: Path) -> None:
    """The table, and then the report. No earlier report is left beside a new table."""
    table, report = (out / name for name in DECISION_FILES)
    with outdating(report):
        write_text(table, _as_csv(decision.to_frame()))
    with _failing_as(f"The table is saved as {table}, but the report is not."):
        pp.write_report(decision, report)
    say(f"Report: {report}")


def picture_format(path: Path) -> str:
    """The format that a file's name asks for. Raises if no such picture could be saved there."""
    from matplotlib.backend_bases import FigureCanvasBase

    kind = path.suffix.lstrip(".").lower() or "png"
    if kind not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"A picture cannot be saved as {path.name}. Use .png, .svg or .pdf.")
    check_folder(path.parent, (path.name,))
    return kind


def save_plot(result: object, path: Path, outcome: str = "The plot is not saved.") -> None:
    """Draw a result. The message of a failure opens with `outcome`."""
    import matplotlib

    matplotlib.use("agg")
    with _failing_as(outcome):
        image = io.BytesIO()
        pp.plot(result)[0].figure.savefig(image, dpi=130, format=picture_format(path))
        with replacing(path) as (draft,):
            draft.write_bytes(image.getbuffer())


def opened(path: Path) -> "Fit":
    loaded = pp.load(path)
    if not loaded.diagnostics.converged:
        say("Warning: This fit did not converge, so do not rely on what follows from it.")
    for text in loaded.diagnostics.warnings:
        say(f"Warning: {text}")
    return loaded
