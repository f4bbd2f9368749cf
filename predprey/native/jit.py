"""Compile functions once and keep them on disk."""

import hashlib
import importlib.util
import os
import sys
import tempfile
import threading
import uuid
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
import platformdirs

VECTOR = numba.float64[::1]
MATRIX = numba.float64[:, ::1]

_importing = threading.RLock()


def digest(*parts: object) -> str:
    """A short hash of the parts' printed form."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@cache
def source_digest(path: str) -> str:
    """A hash of one source file."""
    return digest(Path(path).read_bytes())


def jit(function: Callable[..., Any], **options: Any) -> Any:
    """Compile at first use and cache on disk. Division by zero gives inf or NaN, as in NumPy.

    Numba notices a change only in the function's own file. Naming the cache entry after the
    compiled functions that the file can see makes it notice changes in those too.
    """
    seen = {
        value.version
        for value in function.__globals__.values()
        if isinstance(value, numba.core.dispatcher.Dispatcher) and hasattr(value, "version")
    }
    version = digest(source_digest(function.__code__.co_filename), sorted(seen))
    function.__qualname__ += f"_{version}"
    # Full fastmath would assume that no value is NaN, and NaN is how a failure shows.
    options |= {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
    compiled = numba.njit(cache=True, nogil=True, **options)(function)
    compiled.version = version
    return compiled


def inlined(function: Callable[..., Any]) -> Any:
    """`jit` for a small helper in a hot loop, which only compiled code may call."""
    return jit(function, forceinline=True, no_cpython_wrapper=True)


@cache
def cache_folder() -> Path:
    """Where generated code is kept: `PREDPREY_CACHE`, or the user's cache folder."""
    folder = Path(os.environ.get("PREDPREY_CACHE") or platformdirs.user_cache_dir("predprey"))
    folder /= "compiled"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return Path(tempfile.mkdtemp(prefix="predprey-"))
    return folder


def generated_module(name: str, write_source: Callable[[], str], keep: bool = True) -> ModuleType:
    """Import generated code from a file, since numba caches only functions that have one.

    `name` must determine the source, which is written only if the cache lacks it. Code that no
    later process can use is not kept.
    """
    with _importing:  # Dask's workers are threads
        if name not in sys.modules:
            sys.modules[name] = _imported(name, write_source, keep)
        return sys.modules[name]


def _imported(name: str, write_source: Callable[[], str], keep: bool) -> ModuleType:
    path = cache_folder() / f"{name}.py"
    if not path.exists():
        draft = path.with_suffix(f".{uuid.uuid4().hex}.tmp")
        draft.write_text(write_source(), encoding="utf-8")
        draft.replace(path)
    spec = importlib.util.spec_from_file_location(name, path)
    if spec is None or spec.loader is None:
        raise ImportError(f"Cannot import {path}")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    if not keep:
        path.unlink()
    return module
