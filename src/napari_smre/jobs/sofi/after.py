"""SMRE after SOFI: the cumulant image has a PSF and a noise of its own."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_smre.cumulants.accumulation import BlockGroups
from napari_smre.cumulants.sharpening import cumulant_kernel, supported_smoothing
from napari_smre.imaging.noise.camera import CameraNoise
from napari_smre.imaging.psf.building import make_psf
from napari_smre.jobs.deconvolution.checks.diagnosis import outcome_warnings
from napari_smre.jobs.deconvolution.planning.channel import ChannelPlan
from napari_smre.jobs.deconvolution.planning.levels import Levels
from napari_smre.jobs.deconvolution.planning.plan import channel_settings
from napari_smre.jobs.deconvolution.solve import solve_steps
from napari_smre.jobs.settings import DeconvolveSettings
from napari_smre.jobs.sofi.summing import Cumulants
from napari_smre.jobs.sofi_settings import SofiSettings
from napari_smre.notices import Notice
from napari_smre.progress import Steps, part
from napari_smre.solver.constraints.bounds import subset_bounds
from napari_smre.solver.estimator import Appearance
from napari_smre.solver.regularizers import REGULARIZERS

_MORE_DETAIL = 2.0
"""Over a camera image's, since much of this noise is smooth. More begins to split a band."""
_QUIETEST = 1e-2
"""The least variance, as a share of the mean, so that no pixel counts as exact."""
_NO_GAIN = 0.8
"""The `smoothing` from which a point is about as wide as in the SOFI image."""


def deconvolve_cumulants(
    images: list[np.ndarray], error: np.ndarray, cumulants: Cumulants, settings: SofiSettings
) -> Steps[tuple[list[np.ndarray], SofiSettings, DeconvolveSettings, list[Notice]]]:
    """Deconvolve the SOFI image, whose standard error is `error`, and then its two halves.

    Returns them with the settings as resolved, and warnings.
    """
    solver, order = channel_settings(cumulants.solver, 0, 1), settings.order
    if settings.smoothing is None and solver.detail is not None:
        settings = replace(settings, smoothing=0)
    microscope = make_psf(solver.psf, cumulants.mean.shape)
    psf = make_psf(cumulant_kernel(microscope.kernel, order, cumulants.zoom), error.shape)
    size = max(float(error.max()), 1e-4 * float(np.abs(images[0]).max())) or 1.0
    # Each half has its own, since a shared one would draw the same speckle in both.
    errors = [error, *(_own_error(half, error) for half in cumulants.groups.halves())]
    # A few blocks give a rough variance, which changes no faster than the PSF allows.
    widths = np.maximum(psf.sigma, 1)
    variance = ndimage.gaussian_filter(np.square(np.stack(errors) / size), widths, axes=(1, 2))
    typical = max(float(variance[0].mean()), 1e-6)
    variance = np.maximum(
        variance / typical, np.array([[[1]], [[2]], [[2]]], np.float32) * _QUIETEST
    )
    # The regulariser expects bright structure on a dark ground.
    unit = size * typical**0.5 * (-1 if order > 2 and images[0].sum(dtype=float) < 0 else 1)
    data = np.stack(images) / np.float32(unit)
    levels = Levels(
        peak=float(ndimage.gaussian_filter(data[0], psf.sigma).max()),
        contrast=float(np.sqrt(np.mean(np.square(data[0])) + 1)),
    )
    if solver.detail is None:
        assert solver.regularizer is not None
        seen = Appearance(levels.contrast, levels.peak, levels.peak)
        detail = _MORE_DETAIL * REGULARIZERS[solver.regularizer].usual_detail(psf, seen)
        solver = replace(solver, detail=float(f"{detail:.4g}"))
    # Above order 2 the sign tells how an emitter blinks, and must be kept.
    solver = replace(solver, nonnegative=solver.nonnegative and order == 2)
    plan = ChannelPlan(
        settings=replace(solver, saturation=None),
        psf=psf,
        noise=CameraNoise(gain=0, read_noise=1),
        bounds=subset_bounds(error.shape, solver.projection, solver.max_edge, solver.confidence),
        levels=levels,
        # Neighbours share this noise, so the tests serve only where nothing else holds the data.
        tests=solver.detail == 0,
    )
    steps = solve_steps(data, plan, variance=variance)
    solved = yield from part(steps, 0, 1, "SMRE on the SOFI image")
    found = [
        each.prefixed("SMRE on the SOFI image: ") for each in outcome_warnings(plan, solved.tally)
    ]
    smoothing = settings.smoothing
    if smoothing is None:
        smoothing = supported_smoothing(solved.image[1:], data[1:], psf.sigma)
        if smoothing >= _NO_GAIN:
            found.append(
                Notice(
                    "no-sharpening",
                    "The movie's halves do not agree on detail finer than the SOFI image's, so "
                    "SMRE has reduced the noise and not the blur. Record more frames.",
                )
            )
    sharp = ndimage.gaussian_filter(solved.image, np.multiply(psf.sigma, smoothing), axes=(1, 2))
    settings = replace(settings, smoothing=smoothing)
    return list(sharp * np.float32(unit)), settings, solver, [*microscope.warnings, *found]


def _own_error(half: BlockGroups, whole: np.ndarray) -> np.ndarray:
    """A half's standard error. One block shows none, and is taken to err as much as it shows."""
    if len(half.frames) > 1:
        return half.standard_error()
    size = np.abs(half.image())
    return size * np.float32(2**0.5 * whole.mean(dtype=float) / (size.mean(dtype=float) or 1))
