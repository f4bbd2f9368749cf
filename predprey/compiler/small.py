"""Two-by-two matrices as tuples (a, b, c, d), row by row, which stay in registers."""

from typing import Any

from predprey.compiler.jit import inlined

Small = tuple[float, float, float, float]
IDENTITY, ZERO = (1.0, 0.0, 0.0, 1.0), (0.0, 0.0, 0.0, 0.0)


@inlined
def times(m: Small, n: Small) -> Small:
    return (
        m[0] * n[0] + m[1] * n[2],
        m[0] * n[1] + m[1] * n[3],
        m[2] * n[0] + m[3] * n[2],
        m[2] * n[1] + m[3] * n[3],
    )


@inlined
def flip(m: Small) -> Small:
    """The transpose."""
    return m[0], m[2], m[1], m[3]


@inlined
def plus(m: Small, weight: float, n: Small) -> Small:
    """m + weight * n."""
    return m[0] + weight * n[0], m[1] + weight * n[1], m[2] + weight * n[2], m[3] + weight * n[3]


@inlined
def sandwich(m: Small, n: Small) -> Small:
    """m n mᵀ."""
    return times(times(m, n), flip(m))


@inlined
def inner(m: Small, n: Small) -> float:
    return m[0] * n[0] + m[1] * n[1] + m[2] * n[2] + m[3] * n[3]


@inlined
def read(array: Any, row: int, at: int, stride: int) -> Small:
    """From one row of `array`, in which the matrix's own rows lie `stride` apart."""
    return array[row, at], array[row, at + 1], array[row, at + stride], array[row, at + stride + 1]


@inlined
def write(array: Any, row: int, at: int, stride: int, m: Small) -> None:
    array[row, at], array[row, at + 1], array[row, at + stride], array[row, at + stride + 1] = m


@inlined
def choose(condition: float, if_so: float, otherwise: float) -> float:
    """A choice as a call: numba's compile time grows steeply with a function's own branches."""
    return if_so if condition else otherwise
