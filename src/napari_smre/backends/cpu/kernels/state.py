"""The arrays and constants that the kernels of one batch share."""

from typing import NamedTuple

import numpy as np

from napari_smre.backends.cpu.runtime.rows import Rows, aligned
from napari_smre.backends.problem import ENTRIES, Model

_PER_STEP = ["alpha", "rho_r", "rho_z", "rho_p", "rho_r_before", "rho_z_before", "rho_p_before"]
_FIXED = ["gain", "detail", "ceiling", "background", "soft_floor", "floor", "squared"]
_IMAGES = ["estimate", "fit", "squares", "spare", "data", "dark", "snapshot", "v_p"]
_IMAGES += ["v_r", "shrinkage", "multiplier_sum", "weight"]


class State(NamedTuple):
    """Images are flat, as `rows.py` describes."""

    rows: Rows
    blocks: Rows
    """The layout of `covariance`, which has one value for 2 × 2 pixels."""
    seen_width: int
    step: np.ndarray
    """`Step`, as one record."""
    model: np.ndarray
    """The numbers of `Model` and the Λ below which a pixel is tested, as one record."""
    data: np.ndarray
    dark: np.ndarray
    estimate: np.ndarray
    """x, and from `update_p` to `update_x` the part of the right-hand side that z and p give."""
    fit: np.ndarray
    """Ax, and from `update_r` to `update_x` the part of the right-hand side that Aᵀ acts on."""
    snapshot: np.ndarray
    v_r: np.ndarray
    v_z: np.ndarray
    """Empty if oriented."""
    v_p: np.ndarray
    shrinkage: np.ndarray
    """The factor with r = shrinkage · v_r. It is 1 where a pixel is ignored."""
    reflection: np.ndarray
    """Per group of components, the factor from v_z to 2 z - v_z. If oriented, w_z."""
    covariance: np.ndarray
    """If oriented, the `ENTRIES` of `Adaptation`'s T for each group."""
    multiplier_sum: np.ndarray
    weight: np.ndarray
    squares: np.ndarray
    spare: np.ndarray
    changes: np.ndarray
    """The squared change of each row of the snapshot."""


def make_state(model: Model, frames: int) -> tuple[State, np.ndarray]:
    """The state, and its images of full size as one array of zeros.

    The first four are two pairs for the x-step: estimate with fit, and squares with spare.
    """
    rows, components = Rows.of(frames, *model.grid), len(model.stencil.weights)
    groups, single = components // model.stencil.group, len(_IMAGES)
    blocks = Rows.of(frames, rows.depth, rows.height // 2, rows.width // 2)
    stored = 0 if model.oriented else components
    images = aligned(single + stored + (components if model.oriented else groups), rows.size)
    v_z, reflection = np.split(images[single:], [stored])
    covariance = aligned(len(ENTRIES) * groups if model.oriented else 0, blocks.size)
    fixed = (*(getattr(model, name) for name in _FIXED), 0)
    state = State(
        rows=rows,
        blocks=blocks,
        seen_width=model.shape[2],
        step=np.zeros(1, [(name, np.float32) for name in _PER_STEP]),
        model=np.array([fixed], [(name, np.float32) for name in (*_FIXED, "tested_below")]),
        **dict(zip(_IMAGES, images, strict=False)),
        v_z=v_z,
        reflection=reflection,
        covariance=covariance,
        changes=np.zeros(frames * rows.depth * rows.height),
    )
    return state, images
