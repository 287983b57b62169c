"""Least squares for a few parameters. SciPy's is slow to import."""

from collections.abc import Callable, Sequence

import numpy as np

_MOST_STEPS = 200


def least_squares(
    misfit: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    start: Sequence[float],
    lowest: Sequence[float],
    highest: Sequence[float],
) -> np.ndarray:
    """A minimum within bounds, by Levenberg-Marquardt. `misfit` gives residuals and Jacobian."""
    point, damping = np.array(start, float), 1.0
    misses, jacobian = misfit(point)
    for _ in range(_MOST_STEPS):
        downhill = -misses @ jacobian
        free = np.where(downhill < 0, point > lowest, point < highest)
        curvature = jacobian[:, free].T @ jacobian[:, free] + damping * np.eye(free.sum())
        trial = point.copy()
        trial[free] += np.linalg.solve(curvature, downhill[free])
        trial = trial.clip(lowest, highest)
        if np.abs(trial - point).max() < 1e-7:
            break
        tried = misfit(trial)
        if tried[0] @ tried[0] < misses @ misses:
            point, (misses, jacobian), damping = trial, tried, max(damping / 3, 1e-6)
        else:
            damping *= 10
    return point
