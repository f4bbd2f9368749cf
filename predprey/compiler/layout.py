"""Names for the parts of a flat vector, which is all that compiled code takes and gives."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from predprey.arrays import Floats
from predprey.compiler.control import Buffer


class Layout:
    """Named arrays of fixed shapes, laid end to end."""

    def __init__(self, /, **shapes: tuple[int, ...]) -> None:
        self.shapes, self.places, self.size = shapes, dict[str, slice](), 0
        for name, shape in shapes.items():
            self.places[name] = slice(self.size, self.size + math.prod(shape))
            self.size += math.prod(shape)

    def split(self, flat: Any) -> dict[str, Any]:
        """Views of each part of an array whose last axis has this layout."""
        return {
            name: flat[..., place].reshape((*flat.shape[:-1], *self.shapes[name]))[()]
            for name, place in self.places.items()
        }

    def pack(self, leading: tuple[int, ...], values: Mapping[str, Any]) -> Floats:
        """An array of this layout with `leading` axes. Each value is broadcast to its part."""
        flat = np.empty((*leading, self.size))
        for name, place in self.places.items():
            part = np.broadcast_to(values[name], (*leading, *self.shapes[name]))
            flat[..., place] = part.reshape(flat[..., place].shape)
        return flat

    def read(self, buffer: Buffer) -> dict[str, Any]:
        """In traced code, each part of a buffer."""
        return self.split(buffer.read(self.size))

    def write(self, buffer: Buffer, /, **values: Any) -> None:
        """In traced code, set some parts of a buffer."""
        for name, value in values.items():
            buffer.write(value, self.places[name].start)
