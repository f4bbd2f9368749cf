"""Compile functions with numba once, and keep them in predprey's cache."""

import pickle
import sys
import threading
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.ccallback import CFunc
from numba.core.compiler import CompileResult

from predprey import cache

VECTOR = numba.float64[::1]
MATRIX = numba.float64[:, ::1]

_importing = threading.RLock()


class _Kept(NullCache):
    """In place of numba's own cache, which sees no change outside a function's own file, fails on
    a damaged entry, and writes beside the source."""

    def __init__(self, name: str) -> None:
        self._name = name

    def _key(self, signature: object, codegen: Any) -> str:
        machine = codegen.magic_tuple(), numba.__version__, np.__version__, sys.version
        return f"{self._name}-{cache.digest(str(signature), machine)}"

    def load_overload(self, sig: object, target_context: Any) -> CompileResult | None:
        target_context.refresh()
        kept = cache.load(self._key(sig, target_context.codegen()))
        return None if kept is None else CompileResult._rebuild(target_context, *pickle.loads(kept))

    def save_overload(self, sig: object, cres: CompileResult) -> None:
        if not cres.library.has_dynamic_globals:
            cache.store(self._key(sig, cres.codegen), serialize.dumps(cres._reduce()))


def _versioned(function: Callable[..., Any]) -> str:
    """Name the function after all that shapes its code, and return that part of the name."""
    own = function.__globals__.get("SOURCE_KEY") or cache.source_key(function.__code__.co_filename)
    function.__qualname__ += f"_{cache.digest(own, function.__module__)}"
    return str(own)


def jit(function: Callable[..., Any], **options: Any) -> Any:
    """Compile at first use. Division by zero gives inf or NaN, as in NumPy."""
    version = _versioned(function)
    # Full fastmath would assume that no value is NaN, and NaN is how a failure shows.
    options = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True} | options
    compiled = numba.njit(nogil=True, **options)(function)
    compiled._cache, compiled.version = _Kept(function.__qualname__), version
    return compiled


def inlined(function: Callable[..., Any]) -> Any:
    """`jit` for a small helper in a hot loop, which only compiled code may call."""
    return jit(function, forceinline=True, no_cpython_wrapper=True)


def c_function(function: Callable[..., Any], signature: Any) -> CFunc:
    """Compile now, to be called from C."""
    _versioned(function)
    compiled = CFunc(function, (signature.args, signature.return_type), {}, {})
    compiled._cache = _Kept(function.__qualname__)
    compiled.compile()
    return compiled


def generated_module(name: str, write_source: Callable[[], str], keep: bool = True) -> ModuleType:
    """Import generated code. `name` must determine the source and all that it calls.

    The source is written only if the cache lacks it. Code that no later run can use is not kept.
    """
    with _importing:  # Dask's workers are threads
        if name not in sys.modules:
            if (source := cache.load(name)) is None:
                source = write_source().encode()
                if keep:
                    cache.store(name, source)
            module = ModuleType(name)
            vars(module)["SOURCE_KEY"] = name
            exec(compile(source, f"<{name}>", "exec"), vars(module))
            sys.modules[name] = module
        return sys.modules[name]
