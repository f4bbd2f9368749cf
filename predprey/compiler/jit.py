"""Compile functions with numba once, and keep them in predprey's cache."""

import functools
import pickle
import sys
from collections.abc import Callable
from functools import cached_property
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.ccallback import CFunc
from numba.core.compiler import CompileResult

from predprey import cache
from predprey.compiler.linking import ROUTINE, pointer_at
from predprey.compiler.routine import Routine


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


def _versioned(function: Callable[..., Any]) -> Callable[..., Any]:
    """A copy of the function, named after all that shapes its code."""
    version = cache.digest(cache.source_key(function.__code__.co_filename), function.__module__)
    named = FunctionType(function.__code__, function.__globals__, argdefs=function.__defaults__)
    named.__qualname__, named.__module__ = f"{function.__qualname__}_{version}", function.__module__
    return named


def jit(function: Callable[..., Any], **options: Any) -> Any:
    """Compile at first use. Division by zero gives inf or NaN, as in NumPy."""
    function = _versioned(function)
    # Full fastmath would assume that no value is NaN, and NaN is how a failure shows.
    options = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True} | options
    compiled = numba.njit(nogil=True, **options)(function)
    compiled._cache = _Kept(function.__qualname__)
    return compiled


def inlined(function: Callable[..., Any]) -> Any:
    """`jit` for a small helper in a hot loop, which only compiled code may call."""
    return jit(function, forceinline=True, no_cpython_wrapper=True)


def c_function(function: Callable[..., Any], signature: Any) -> CFunc:
    """Compile now, to be called from C."""
    function = _versioned(function)
    compiled = CFunc(
        function, (signature.args, signature.return_type), {}, {"error_model": "numpy"}
    )
    compiled._cache = _Kept(function.__qualname__)
    compiled.compile()
    return compiled


class NumbaRoutine(Routine):
    """A routine that is written for numba, with `routine.SIGNATURE`, and not traced."""

    @cached_property
    def address(self) -> int:
        return int(_compiled_routine(self.function).address)


@functools.cache
def _compiled_routine(function: Callable[..., Any]) -> CFunc:
    return c_function(function, ROUTINE)


@inlined
def data_at(frame: Any, index: int) -> Any:
    """In a `NumbaRoutine`, one of the arrays that it was bound to."""
    return numba.carray(pointer_at(int(frame[2 * index])), int(frame[2 * index + 1]), np.float64)
