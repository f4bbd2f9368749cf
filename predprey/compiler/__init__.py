"""From equations to machine code: tracing, generated derivatives, and what rests on numba."""
