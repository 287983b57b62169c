"""Solve again only around the places where a test failed, and blend the result in."""

import math
from dataclasses import replace

import numpy as np
import scipy

from napari_smre.backends.host import worst_ratio
from napari_smre.backends.problem import Model
from napari_smre.backends.protocol import Outcome
from napari_smre.imaging.psf.building import Psf
from napari_smre.solver.constraints.bounds import LARGEST_INCOMPLETE_SQUARE
from napari_smre.solver.passband import is_hazy
from napari_smre.solver.stopping import Solution

Window = tuple[slice, slice]
"""Along y and x. It holds every plane."""

_BLOCK = LARGEST_INCOMPLETE_SQUARE
"""A window that starts on this grid has the same squares as its frame."""
_LARGEST_SHARE = 1 / 3
"""A window starts afresh, which takes up to three times the iterations of going on."""


def reach_of_tests(psf: Psf) -> tuple[int, ...] | None:
    """Per axis, how far a failed test moves the estimate. With haze it is None, for everywhere."""
    return None if is_hazy(psf) else tuple(round(4 * each + 2) for each in psf.sigma)


def share_near(places: np.ndarray, reach: tuple[int, ...]) -> np.ndarray:
    """1 within `reach` of the (Z, Y, X) `places`, falling to 0 at three times that."""
    box = [2 * each + 1 for each in (0, *reach)[-3:]]
    near = scipy.ndimage.maximum_filter(places, [2 * each - 1 for each in box])
    return np.asarray(scipy.ndimage.uniform_filter(near.astype(np.float32), box))


def windows_around(places: np.ndarray, psf: Psf, halo: tuple[int, ...]) -> list[Window]:
    """Windows that do not overlap and hold all `share_near` the places, with `halo` to spare.

    There are none if solving them would be no quicker than solving the frame.
    """
    if not (reach := reach_of_tests(psf)):
        return []
    blocks = np.asarray(places.any(axis=0))
    for axis, own, more in zip((1, 0), reach[::-1], halo[::-1], strict=False):
        blocks = np.logical_or.reduceat(blocks, range(0, blocks.shape[axis], _BLOCK), axis)
        margin = math.ceil((3 * own + more) / _BLOCK)
        blocks = scipy.ndimage.maximum_filter1d(blocks, 2 * margin + 1, axis)
    boxes = scipy.ndimage.find_objects(scipy.ndimage.label(blocks)[0])
    while not all(blocks[box].all() for box in boxes):
        for box in boxes:
            blocks[box] = True
        boxes = scipy.ndimage.find_objects(scipy.ndimage.label(blocks)[0])
    if blocks.sum() * _BLOCK**2 > _LARGEST_SHARE * places[0].size:
        return []
    return [(_in_pixels(rows), _in_pixels(columns)) for rows, columns in boxes]


def _in_pixels(blocks: slice) -> slice:
    return slice(blocks.start * _BLOCK, blocks.stop * _BLOCK)


def cropped(outcome: Outcome, window: Window) -> Outcome:
    """Views of its arrays."""
    return Outcome(*(each[:, *window] for each in outcome))


def pasted(
    whole: Solution,
    parts: list[tuple[Window, Solution]],
    places: np.ndarray,
    psf: Psf,
    model: Model,
) -> Solution:
    """`whole`, whose arrays now take the windows' solutions near the `places`."""
    reach = reach_of_tests(psf)
    assert reach
    for window, part in parts:
        share, own = share_near(places[:, *window], reach), cropped(whole.outcome, window)
        for old, new in zip(own[:2], part.outcome[:2], strict=True):
            old += share * (new - old)
        own.unexplained[:] |= part.outcome.unexplained & (share > 0.5)
    return replace(
        whole,
        failed=None,
        worst_ratio=worst_ratio(model, whole.outcome.residual),
        converged=whole.converged and all(part.converged for _, part in parts),
    )
