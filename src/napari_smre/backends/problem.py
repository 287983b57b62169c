"""What the solver hands to a back end.

Images are float32 `(frames, Z, Y, X)` on a periodic grid, with the observed pixels in the corner at
the origin and Z = 1 for planes. Values are in units of a typical noise σ, above the level of
least variance. The symbols are those of `solver/admm.py`.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

TAPS = 4
ENTRIES = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))
"""The order in which back ends store a symmetric 3 × 3 matrix."""
AT_CEILING = 0.999
"""The share of the ceiling from which a pixel counts as unexplained."""


class Stencil(NamedTuple):
    """The map D: component k at a pixel is `Σ_j weights[k, j] · x[pixel + offsets[k, j]]`."""

    offsets: np.ndarray
    """(components, TAPS, 3) int32, each -1, 0 or 1."""
    weights: np.ndarray
    """(components, TAPS) float32."""
    group: int
    """How many consecutive components share one Euclidean norm."""


@dataclass(frozen=True, kw_only=True)
class Adaptation:
    """How the regulariser's weight follows the estimate x, with s the noise's σ under the fit:

    q = (1 + light · max(x - background, 0) / s)^light_power
    activity = smoothed(((‖Dx‖ / s)^k + epsilon) / q)
    weight = activity^-power / (q · s^k)

    k is 2 for a squared regulariser, and otherwise 1. An oriented one has, for each group h of
    three of its K components, a covariance S in place of 1 / weight. It varies slowly, so it is
    kept for blocks of 2 × 2 pixels within a plane, and interpolated linearly between them:

    C = smoothed(block means of (h hᵀ / s² + epsilon / K · I) / q), and activity = Σ trace C
    T = activity^power · (K · C / activity + isotropy · I) / (1 + isotropy)
    S = q · s² · interpolated(T)
    """

    smoothing: tuple[np.ndarray, np.ndarray, np.ndarray]
    """Odd float32 filters along Z, Y and X; if oriented, over blocks."""
    epsilon: float
    power: float
    light: float = 0
    light_power: float = 0.5
    isotropy: float = math.inf
    """Finite for an oriented regulariser."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Model:
    """All that the frames of a batch share. The objective is

    Σ weight · ‖Dx‖ + ridge/2 · Σ x² + soft_floor · Σ max(background - x, 0) + detail/2 · Σ e²
        + damping/2 · Σ ‖DAx‖²

    with x ≥ floor, and e the residual over the noise's σ, which must pass the tests. With
    `squared`, ‖Dx‖²/2 stands for ‖Dx‖. With `oriented`, the first term is Σ hᵀS⁻¹h / 2.
    """

    shape: tuple[int, int, int]
    """The observed part of the grid."""
    grid: tuple[int, int, int]
    otf: np.ndarray
    """The PSF's `rfftn` on the grid, complex64."""
    gain: float
    stencil: Stencil
    roughness: np.ndarray
    """The eigenvalues of DᵀD, float32, laid out as `otf`."""
    adaptation: Adaptation | None
    ridge: float
    floor: float
    background: float
    soft_floor: float
    detail: float
    ceiling: float
    """The most that the tests may add to `detail` at a pixel."""
    projection: str
    bounds: Mapping[int, float]
    squared: bool = False
    damping: float = 0

    def __post_init__(self) -> None:
        if self.oriented and (self.grid[1] % 2 or self.grid[2] % 2):
            raise ValueError(f"The grid {self.grid} is no whole number of blocks of 2 × 2 pixels.")

    @property
    def oriented(self) -> bool:
        """Whether the regulariser has a covariance at each pixel; see `Adaptation`."""
        return self.adaptation is not None and self.adaptation.isotropy < math.inf


class Batch(NamedTuple):
    """The frames to solve. A back end may overwrite these arrays."""

    data: np.ndarray
    """Also the first estimate, so ignored pixels and the padding hold plausible values."""
    dark: np.ndarray
    """The variance at and below 0, itself never 0; negated where a pixel is ignored or padding."""


class Penalties(NamedTuple):
    """ADMM's ρ for the splits r = y - Ax, z = Dx and p = x."""

    r: float
    z: float
    p: float


class Step(NamedTuple):
    """One iteration's over-relaxation α, its penalties, and those of the iteration before."""

    alpha: float
    rho: Penalties
    rho_before: Penalties


class ProjectedResidual(NamedTuple):
    """The device's arrays n, d and Λ, which give e = n / (d + min(Λ, ceiling)) at each pixel."""

    numerator: Any
    denominator: Any
    multiplier_sum: Any
    """Λ, over the subsets that hold the pixel."""
    ceiling: float
