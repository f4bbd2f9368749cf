"""Write files so that a failure or an interruption leaves the earlier ones whole."""

import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from predprey.errors import InputError

PathLike = str | os.PathLike[str]


def _unwritable(path: PathLike, error: OSError) -> InputError:
    reason = os.strerror(error.errno) if error.errno else str(error).splitlines()[0]
    return InputError(f"Cannot write to {path}: {reason}. Choose a place that you can write to.")


def check_folder(folder: PathLike, names: tuple[str, ...] = ()) -> Path:
    """Make `folder` if need be, and raise now if files of these `names` could not go there."""
    folder = Path(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise _unwritable(folder, error) from error
    for name in names:
        if (folder / name).is_dir():
            raise InputError(f"Cannot write {folder / name}: it is a folder. Move it away.")
    return folder


@contextmanager
def replacing(*paths: PathLike) -> Iterator[list[Path]]:
    """Yield a draft for each path, and put them in place only once all are written."""
    targets = [Path(path) for path in paths]
    drafts = [path.parent / f".{uuid.uuid4().hex[:8]}.{path.name}" for path in targets]
    try:
        yield drafts
        for draft in drafts:
            with draft.open("r+b") as written:
                os.fsync(written.fileno())
        for draft, target in zip(drafts, targets, strict=True):
            draft.replace(target)
    except OSError as error:
        raise _unwritable(targets[0], error) from error
    finally:
        for draft in drafts:
            if os.path.exists(draft):
                draft.unlink()
