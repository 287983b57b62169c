"""What the solver asks of a regulariser."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from napari_smre.backends.problem import Adaptation
from napari_smre.imaging.psf.building import Psf
from napari_smre.solver.estimator import Appearance, Estimator
from napari_smre.solver.schedule import Schedule


class Terms(NamedTuple):
    """A regulariser's part of `Model`, which defines the names."""

    scales: tuple[float, ...]
    """The factor on the differences along each axis."""
    detail: float
    ceiling: float
    adaptation: Adaptation | None = None
    lift: float = 0
    """How far above `Estimator.background` the model's background lies."""
    soft_floor: float = 0
    ridge: float = 0
    damping: float = 0
    squared: bool = False


class Regularizer(ABC):
    """All the rules of one regulariser."""

    follows_data = False
    """Whether, at its usual `detail`, a right PSF leaves nothing but noise in the residual."""

    @abstractmethod
    def usual_detail(self, psf: Psf, seen: Appearance) -> float:
        """The `detail` that gives the least error under white noise of the assumed size."""

    def usual_psf_error(self, psf: Psf, seen: Appearance) -> float | None:
        """The `psf_error` that gives the least error, or None if that has no effect."""
        return None

    @abstractmethod
    def terms(self, estimator: Estimator) -> Terms:
        """The weights in the objective."""

    @abstractmethod
    def schedule(self, estimator: Estimator) -> Schedule:
        """The schedule under which `estimator` converges soonest."""


def smoothing(sigma: float, scales: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`Adaptation.smoothing` for a Gaussian of `sigma` pixels."""

    def gaussian(width: float) -> np.ndarray:
        radius = int(2.5 * width + 0.5)
        taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / (width or 1)) ** 2)
        return (taps / taps.sum()).astype(np.float32)

    along_z, along_y, along_x = (gaussian(sigma * scale) for scale in (0, *scales)[-3:])
    return along_z, along_y, along_x
