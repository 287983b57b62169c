"""Load, and the first time compile, the numerical code before the user needs it."""

import threading

import numpy as np

from napari_smre.progress import Progress, Steps, part

STAGE = "Compiling the solver (first time only, under a minute)"

_lock = threading.Lock()
_warm = threading.Event()


def is_warm() -> bool:
    """Whether the solver is ready."""
    return _warm.is_set()


def warmed() -> Steps[None]:
    """Make the solver ready, or wait for the job that does, in a way that can be cancelled."""
    while not is_warm():
        yield Progress(STAGE, 0.0)
        if _lock.acquire(timeout=0.1):
            try:
                if not is_warm():
                    yield from _exercise()
                    _warm.set()
            finally:
                _lock.release()


def _exercise() -> Steps[None]:
    from napari_smre.jobs.deconvolution import deconvolution_steps
    from napari_smre.jobs.settings import DeconvolveSettings

    ramp = np.add.outer(np.arange(48), np.arange(48))
    image = np.random.default_rng(0).poisson(50 + 200 * np.sin(ramp / 8) ** 2)
    settings = DeconvolveSettings(psf=1.5, max_iterations=12, backend="cpu")
    yield from part(deconvolution_steps(image, settings), 0.0, 0.0, STAGE)
