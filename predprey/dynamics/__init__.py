"""The systems of differential equations, their compiled solver, equilibria and stability."""

from predprey.dynamics.catalogue import SYSTEMS, get_system
from predprey.dynamics.system import System

__all__ = ["SYSTEMS", "System", "get_system"]
