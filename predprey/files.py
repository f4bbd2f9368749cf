"""Write files so that a failure or an interruption leaves the earlier ones whole."""

import errno
import os
import tomllib
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from predprey.errors import InputError

PathLike = str | os.PathLike[str]


def _unwritable(path: PathLike, error: OSError) -> InputError:
    reason = os.strerror(error.errno) if error.errno else str(error).splitlines()[0]
    is_full = error.errno in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)
    remedy = "has room for it" if is_full else "you can write to"
    return InputError(f"Cannot write to {path}: {reason}. Choose a place that {remedy}.")


def _in_use(path: Path) -> InputError:
    return InputError(
        f"Cannot replace {path}: it is read-only, or open in another program such as Excel. Close "
        "it there, or choose another place."
    )


def _hidden_beside(path: Path) -> Path:
    return path.parent / f".{uuid.uuid4().hex[:8]}.{path.name}"


def read_toml(path: PathLike, what: str, advice: str) -> dict[str, Any]:
    """A TOML file's tables. An error says `what` it was to hold, and gives the `advice`."""
    try:
        return tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
    except (OSError, TypeError, ValueError) as error:
        raise InputError(f"Cannot read {what} {path}: {error}. {advice}") from error


def read_priors(path: PathLike) -> dict[str, Any]:
    """A file of priors, unchecked."""
    example = 'alpha = {dist = "LogNormal", mu = 0, sigma = 1}'
    return read_toml(path, "priors from", f"Give a TOML file with lines such as {example}.")


def try_writing_in(folder: Path) -> None:
    """Raise `OSError` unless a file can be made in the folder.

    It tries once. On Windows, `tempfile` answers a refusal by trying other names, almost for ever.
    """
    probe = _hidden_beside(folder / "probe")
    probe.touch(0o600, exist_ok=False)
    with suppress(OSError):  # a virus scanner may hold a new file for a moment
        probe.unlink()


def check_folder(folder: PathLike, names: Iterable[str] = ()) -> Path:
    """Make `folder` if need be, and raise now if files of these `names` could not go there."""
    folder = Path(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        try_writing_in(folder)
    except OSError as error:
        raise _unwritable(folder, error) from error
    for name in names:
        if (folder / name).is_dir():
            raise InputError(f"Cannot write {folder / name}: it is a folder. Move it away.")
        _check_replaceable(folder / name)
    return folder


def _check_replaceable(path: Path) -> None:
    """Windows, and shared drives elsewhere, keep a file in place while a program has it open."""
    try:
        if path.is_file():
            os.replace(path, path)
            if os.name == "nt" or os.access(path, os.W_OK):
                path.open("r+b").close()
    except PermissionError as error:
        raise _in_use(path) from error


@contextmanager
def outdating(*paths: Path) -> Iterator[None]:
    """Remove these files if the block succeeds, and keep them all if it fails.

    They are moved aside first, so that one which cannot be removed stops the block from running.
    """
    moved: dict[Path, Path] = {}
    try:
        for path in filter(Path.is_file, paths):
            try:
                moved[path] = path.replace(_hidden_beside(path))
            except PermissionError as error:
                raise _in_use(path) from error
        yield
    except BaseException:
        for path, aside in moved.items():
            aside.replace(path)
        raise
    for aside in moved.values():
        with suppress(OSError):
            aside.unlink()


def write_text(path: PathLike, text: str) -> None:
    """Replace one file of text."""
    with replacing(path) as (draft,):
        draft.write_text(text, encoding="utf-8")


@contextmanager
def replacing(*paths: PathLike, durable: bool = True) -> Iterator[list[Path]]:
    """Yield a draft for each path, and put them in place only once all are written.

    Unless they need not be `durable`, the drafts reach the disk first, and so survive a power cut.
    """
    targets = [Path(path) for path in paths]
    drafts = list(map(_hidden_beside, targets))
    try:
        yield drafts
        for draft in drafts if durable else ():
            with draft.open("r+b") as written:
                os.fsync(written.fileno())
        with outdating(*targets[1:]):
            for draft, target in zip(drafts, targets, strict=True):
                try:
                    draft.replace(target)
                except PermissionError as error:
                    raise _in_use(target) from error
    except OSError as error:
        raise _unwritable(targets[0], error) from error
    finally:
        for draft in drafts:
            if os.path.exists(draft):
                draft.unlink()
