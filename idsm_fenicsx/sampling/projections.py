"""The projections P that turn a raw image η into an admissible change u."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from ..errors import InputError
from ..support.arrays import Array
from ..support.parallel import Comm, anywhere, quantiles

type Projection = Callable[[Array, Array], Array]
RELAXATION = 0.2


def projection(
    kind: Literal["box", "relaxed"], comm: Comm, lower: Array, upper: Array
) -> Projection:
    """A function of the raw image and the previous estimate. Collective."""

    def box(raw: Array, _: Array) -> Array:
        return np.clip(raw, lower, upper)

    def relaxed(raw: Array, previous: Array) -> Array:
        """A step towards the positive part of η, stretched between its 1 % and 99 % quantiles."""
        stretched = np.maximum(raw, 0)
        for row in stretched:
            low, high = quantiles(comm, row, [0.01, 0.99])
            row[:] = (row - low) / (high - low) if high > low else 0
        return np.clip((1 - RELAXATION) * previous + RELAXATION * upper * stretched, 0, upper)

    if kind == "relaxed" and anywhere(comm, np.isinf(upper)):
        raise InputError(
            "method.projection = 'relaxed' needs an upper bound on every coefficient: set "
            "model.bounds."
        )
    return box if kind == "box" else relaxed
