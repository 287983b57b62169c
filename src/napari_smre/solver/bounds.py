"""The bound on each subset's sum of squared residuals, by Poisson clumping."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtrc


def family_edges(shape: tuple[int, ...], projection: str, max_edge: int) -> tuple[int, ...]:
    """The edges of the squares or cubes that are tested on an image of this shape."""
    if projection == "exact":
        largest = min(max_edge, 8) if len(shape) == 3 else max_edge
        return tuple(range(1, min(largest, max(shape)) + 1))
    tile = 8 if len(shape) == 3 else 32
    return tuple(1 << i for i in range(min(tile, max(shape)).bit_length()))


def subset_bounds(
    shape: tuple[int, ...], projection: str, max_edge: int, confidence: float
) -> dict[int, float]:
    """`{edge: b}` such that pure noise passes every test with probability `confidence`."""
    edges = np.array(family_edges(shape, projection, max_edge))
    sides = np.minimum(edges[:, None], shape)
    sizes = sides.prod(axis=1)

    def bounds(q: float) -> np.ndarray:
        return (q / np.sqrt(8 * np.sqrt(sizes)) + (sizes - 0.5) ** 0.25) ** 4

    def excess(q: float) -> float:
        if projection == "exact":
            step = 1 - np.exp(-(0.36 * (q * q + 1)) / sides)
            clumps = (1 + (shape - sides) * step).prod(axis=1) * step[:, 0]
        else:
            clumps = (shape / sides).prod(axis=1) * (1 + 0.8 * np.log2(edges))
        return np.log(confidence) - (clumps * np.log1p(-chdtrc(sizes, bounds(q)))).sum()

    return dict(zip(edges.tolist(), bounds(brentq(excess, -1, 12)).tolist(), strict=True))
