"""The folder that keeps compiled code and downloads, and the entries in it.

What is kept there gets run, so the folder must be one that no other user can write to. Any entry
may be missing or damaged at any moment, and is then made again.
"""

import atexit
import hashlib
import logging
import os
import re
import shutil
import stat
import tempfile
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path

import predprey
from predprey.errors import InputError
from predprey.files import replacing, try_writing_in

_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(r"^ *from (predprey[\w.]*) import (\([^)]*\)|.*)", re.M)
_CHECKSUM = 32  # bytes
_choosing = threading.Lock()


def digest(*parts: object) -> str:
    """A short hash of the parts' printed form."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


@cache
def _modules() -> dict[str, Path]:
    """The package's files, by the name under which each is imported."""
    files = {path.relative_to(_PACKAGE.parent): path for path in _PACKAGE.rglob("*.py")}
    names = {".".join(text.with_suffix("").parts): path for text, path in files.items()}
    return {name.removesuffix(".__init__"): path for name, path in names.items()}


@cache
def _scan(path: Path) -> tuple[str, frozenset[Path]]:
    """A file's hash, and the package's files that it imports."""
    text, known = path.read_text(encoding="utf-8"), _modules()
    homes = (
        known.get(f"{module}.{name}") or known.get(module)
        for module, names in _IMPORT.findall(text)
        for name in re.findall(r"(\w+)(?: as \w+)?", names)
    )
    return digest(text), frozenset(filter(None, homes))


@cache
def source_key(path: str) -> str:
    """Changes with the package's version, this file, or any that it imports, however indirectly."""
    seen, pending = set(), [Path(path)]
    while pending:
        if (file := pending.pop()) not in seen:
            seen.add(file)
            pending += _scan(file)[1]
    return digest(predprey.__version__, sorted(_scan(file)[0] for file in seen))


def _open_to_others(path: Path, holds_entries: bool) -> bool:
    """Whether another user could put a file in this folder, or swap one that is in it."""
    if not hasattr(os, "getuid"):  # Windows keeps a user's cache folder private by itself
        return False
    found = path.stat()
    if found.st_uid not in (os.getuid(), 0):
        return True
    if found.st_mode & stat.S_ISVTX and not holds_entries:  # as /tmp: only owners may rename
        return False
    shared_group = holds_entries or not _is_own_group(found.st_gid)
    return bool(found.st_mode & stat.S_IWOTH or (found.st_mode & stat.S_IWGRP and shared_group))


def _is_own_group(group: int) -> bool:
    """Many systems give each user a group of their own, and let that group write everywhere."""
    import grp
    import pwd

    with suppress(KeyError):
        entry, name = grp.getgrgid(group), pwd.getpwuid(os.getuid()).pw_name
        return entry.gr_name == name and set(entry.gr_mem) <= {name}
    return False


def _unfit(folder: Path) -> str | None:
    """Make the folder, private. Returns the reason if it cannot hold the cache."""
    try:
        for missing in [place for place in (folder, *folder.parents) if not place.exists()][::-1]:
            missing.mkdir(0o700, exist_ok=True)
        real = folder.resolve()
        for place in (real, *real.parents):
            if _open_to_others(place, holds_entries=place == real):
                return f"other users can write to {place}"
        try_writing_in(folder)
    except OSError as error:
        return f"it cannot be written to ({error.strerror})"
    return None


def root() -> Path:
    """`PREDPREY_CACHE`, or else the user's cache folder."""
    import platformdirs

    return Path(os.environ.get("PREDPREY_CACHE") or platformdirs.user_cache_dir("predprey"))


def folder() -> Path:
    """Where compiled code is kept. If that place is unfit, a temporary one serves this run."""
    with _choosing:
        usual = root() / "code"
        if (reason := _unfit(usual)) is None:
            return usual
        spare = tempfile.mkdtemp(prefix="predprey-")
        atexit.register(shutil.rmtree, spare, ignore_errors=True)
        os.environ["PREDPREY_CACHE"] = spare  # for the rest of the run, its workers included
        logging.getLogger("predprey").warning(
            f"The cache in {usual.parent} is not used, since {reason}. Working from the temporary "
            f"folder {spare}, so each run compiles afresh. To keep what is compiled, set "
            "PREDPREY_CACHE to a folder that only you can write to."
        )
        Path(spare, "code").mkdir(0o700)
        return Path(spare, "code")


def load(key: str) -> bytes | None:
    """What was stored under `key`, unless it is missing or damaged."""
    try:
        kept = (folder() / key).read_bytes()
    except OSError:
        return None
    checksum, content = kept[:_CHECKSUM], kept[_CHECKSUM:]
    return content if hashlib.sha256(content).digest() == checksum else None


def store(key: str, content: bytes) -> None:
    """Keep `content` for later runs. A full disk costs only the time to make it again."""
    with suppress(InputError), replacing(folder() / key, durable=False) as (draft,):
        draft.touch(0o600)
        draft.write_bytes(hashlib.sha256(content).digest() + content)


def shelter_libraries() -> None:
    """PyTensor, ArviZ and Matplotlib write to the home folder. Give them ours if they cannot."""
    with suppress(OSError, RuntimeError):
        try_writing_in(Path.home())
        return
    place = folder().parent / "libraries"
    place.mkdir(0o700, exist_ok=True)
    for name, subfolder in (("MPLCONFIGDIR", place / "matplotlib"), ("XDG_CACHE_HOME", place)):
        os.environ[name] = os.environ.get(name) or str(subfolder)
    if "compiledir" not in (flags := os.environ.get("PYTENSOR_FLAGS", "")):
        os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={place / 'pytensor'},{flags}"
