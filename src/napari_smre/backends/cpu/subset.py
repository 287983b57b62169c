"""Dykstra's step for one subset, which both projections share."""

import numpy as np

from napari_smre.backends.cpu.jit import kernel
from napari_smre.backends.geometry import DORMANT
from napari_smre.backends.problem import Field


@kernel
def relax_subset(
    field: Field,
    frame: int,
    low: tuple[int, int, int],
    high: tuple[int, int, int],
    multiplier: float,
    bound: float,
) -> float:
    """Move a subset's multiplier to where its test just passes, and return it."""
    proposal, sigma, stiffness, load, penalty, ceiling = field
    # Unsigned indices spare numba the check for negative ones.
    b, left, right = np.uintp(frame), np.uintp(low[2]), np.uintp(high[2])
    total = slope = np.float32(0)
    for z in range(np.uintp(low[0]), np.uintp(high[0])):
        for y in range(np.uintp(low[1]), np.uintp(high[1])):
            for x in range(left, right):
                give = np.float32(1) / (stiffness[b, z, y, x] + min(load[b, z, y, x], ceiling))
                error = proposal[b, z, y, x] * sigma[b, z, y, x] * penalty * give
                total += error * error
                slope += error * error * give
    moved = multiplier + (np.sqrt(total / bound) - 1) * total / slope if slope > 0 else 0.0
    updated = np.float32(min(max(moved, DORMANT), ceiling))
    change = updated - np.float32(multiplier)
    if change != 0:
        for z in range(np.uintp(low[0]), np.uintp(high[0])):
            for y in range(np.uintp(low[1]), np.uintp(high[1])):
                for x in range(left, right):
                    load[b, z, y, x] = max(load[b, z, y, x] + change, np.float32(0))
    return updated  # type: ignore[return-value]
