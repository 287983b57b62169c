"""Choose how many frames before and after take part, from a stretch of the movie."""

from typing import Any

import numpy as np
import scipy

from napari_smre.imaging.noise.camera import CameraNoise
from napari_smre.jobs.axes import Layout
from napari_smre.jobs.deconvolution.planning.sampling import STAGE
from napari_smre.jobs.deconvolution.temporal.windows import (
    StepTests,
    light_of,
    radii,
    window_weights,
)
from napari_smre.progress import Progress, Steps

_LONGEST = 12
_TIMES = 5
_EDGES = {2: (512, 512), 3: (24, 192, 192)}
_FIRST, _LATER = 0.7, 0.25
"""A longer window is used if the tests take this share of its step where the sample has structure.

Where they take less, what they let pass is mostly movement too faint for one box to show.
"""


def radius_steps(
    data: Any, mask: Any, layout: Layout, channel: int, sigma: tuple[float, ...], noise: CameraNoise
) -> Steps[int]:
    """The radius in frames for one channel of `data`, or 0 if it moves too fast."""
    axis, tests, images = layout.axes.index("T"), StepTests(sigma, noise), layout.indices(channel)
    length, edges = layout.shape[axis], _EDGES[len(sigma)]
    longest, index = min(_LONGEST, length - 1), images[len(images) // 2]
    pairs = zip(layout.image_shape, edges, strict=True)
    index = layout.within(index, [slice(max(n - e, 0) // 2, (n + e) // 2) for n, e in pairs])
    coarse: dict[int, np.ndarray] = {}
    taken, total = np.zeros(len(radii(longest)) - 1), 0.0
    for time in np.linspace(0, length, _TIMES + 2, endpoint=False, dtype=int)[1:-1].tolist():
        times, weights = window_weights(time, length, longest)
        for n in set(times) - coarse.keys():
            yield Progress(STAGE, 1)
            at = (*index[:axis], n, *index[axis + 1 :])
            known = np.isfinite(pixels := layout.read(data, at))
            if mask is not None:
                known &= layout.read(mask, at) == 0
            coarse[n] = tests.coarse(light_of(pixels, known, noise))
        trust = tests.trust(tests.squares(np.array([coarse[n] for n in times]), weights))
        structure = (coarse[time] - scipy.ndimage.gaussian_filter(coarse[time], 2)).clip(0) ** 2
        taken += [float(np.sum(each * structure)) for each in trust]
        total += float(structure.sum())
    if taken[0] <= _FIRST * total:
        return 0
    return radii(longest)[np.count_nonzero(taken > _LATER * total)]
