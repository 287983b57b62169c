"""SMRE before SOFI: each frame is deconvolved under one plan, on the camera's grid or a finer."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from napari_smre.cumulants.frames import Frames, as_float, interpolated
from napari_smre.cumulants.sharpening import cumulant_kernel
from napari_smre.errors import InputError
from napari_smre.imaging.noise.camera import CameraNoise, dark_variance
from napari_smre.imaging.psf.building import make_psf
from napari_smre.jobs.axes import Index
from napari_smre.jobs.deconvolution.batches import Solved
from napari_smre.jobs.deconvolution.checks.diagnosis import ON_MAPS, Tally, outcome_warnings
from napari_smre.jobs.deconvolution.pieces import cut_pieces, images_at_once, piece_steps
from napari_smre.jobs.deconvolution.planning.channel import ChannelPlan
from napari_smre.jobs.deconvolution.planning.plan import Plan, plan_steps
from napari_smre.jobs.deconvolution.preparation import masking
from napari_smre.jobs.settings import DeconvolveSettings
from napari_smre.notices import Notice
from napari_smre.progress import Steps
from napari_smre.solver.estimator import Appearance
from napari_smre.solver.regularizers import REGULARIZERS

_PIXELS_AT_ONCE = 2**23
_APART = 4
"""Frames between the two that show how strongly the sample blinks."""


@dataclass(frozen=True)
class FrameSolver:
    """Deconvolves the blocks of one movie."""

    camera: ChannelPlan
    plan: Plan
    """For the frames as they are solved, which are `factor` times as fine as the camera's."""
    factor: int

    @property
    def settings(self) -> DeconvolveSettings:
        """As resolved."""
        return replace(self.camera.settings, detail=self.plan.channels[0].settings.detail)

    def steps(self, block: np.ndarray) -> Steps[tuple[np.ndarray, list[Tally]]]:
        """The deconvolved frames, and each one's tally."""
        layout, tallies = self.plan.layout, []
        frames, mask = (block, None) if self.factor == 1 else self._fine(block)
        # Interpolated frames are overwritten, so that a block is held on the fine grid only once.
        sharp = frames.astype(np.float32, copy=frames is block)

        def sink(index: Index, solved: Solved) -> None:
            sharp[index] = solved.image
            tallies.append(solved.tally)

        images = replace(layout, shape=sharp.shape).indices(0)
        pieces = cut_pieces(layout, images, max(8, images_at_once(self.plan, _PIXELS_AT_ONCE)))
        yield from piece_steps(frames, mask, self.plan, pieces, sink)
        return sharp, tallies

    def _fine(self, frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The interpolated frames, and the pixels to ignore. Interpolation would spread those."""
        frames, ignored = as_float(frames), np.zeros(frames.shape, bool)
        for frame, marks in zip(frames, ignored, strict=True):
            reasons = masking.examined(frame, self.camera, None, None).reasons
            marks[:] = reasons != masking.USED
            if (outliers := reasons == masking.OUTLIER).any():
                frame[outliers] = ndimage.median_filter(frame, 3)[outliers]
        fine = ignored.repeat(self.factor, axis=1).repeat(self.factor, axis=2)
        return interpolated(frames, self.factor), fine

    def warnings(self, tally: Tally) -> list[Notice]:
        """What the user should know of the frames that `tally` counts."""
        found = [*self.camera.warnings, *outcome_warnings(self.plan.channels[0], tally)]
        hint = "Deconvolve a frame alone to see its maps."
        found = [Notice(each.code, each, hint) if each.code in ON_MAPS else each for each in found]
        return [each.prefixed("SMRE on the frames: ") for each in found]


def frame_solver_steps(
    frames: Frames, solver: DeconvolveSettings, factor: int
) -> Steps[FrameSolver]:
    """Plan once for the whole movie."""
    if factor > 1 and solver.detail == 0:
        raise InputError(
            f"detail is 0, which leaves all to the noise tests, and with upsample={factor} the "
            "noise is no longer independent. Leave out one of the two."
        )
    whole = yield from plan_steps(_Range(frames), replace(solver, axes="TYX"))
    (camera,) = whole.channels
    plan = camera if factor == 1 else _finer(camera, frames.shape, factor)
    detail = solver.detail
    if detail is None:
        more = _more_detail(frames, camera.noise) / camera.fineness
        detail = float(f"{more * (plan.settings.detail or 0):.4g}")
    plan = replace(plan, settings=replace(plan.settings, detail=detail))
    layout = replace(whole.layout, shape=(frames.length, *(n * factor for n in frames.shape)))
    return FrameSolver(camera, replace(whole, layout=layout, channels=(plan,)), factor)


def _more_detail(frames: Frames, noise: CameraNoise) -> float:
    """How many times a single image's `detail` the frames can take.

    The noise that this lets through differs from frame to frame, so time lags average it away,
    and the sooner the more the blinking stands out. Steady light only adds noise.
    """
    strengths = []
    for begin in np.linspace(0, frames.length - _APART - 1, 8).astype(int).tolist():
        pair = as_float(frames.read(begin, begin + _APART + 1)[::_APART])
        early, late = ndimage.uniform_filter(pair, (1, 5, 5))
        variance = noise.gain * np.maximum(early + late - 2 * noise.offset, 0)
        change = np.abs(late - early) / np.sqrt(variance + 2 * dark_variance(noise))
        strengths.append(np.percentile(change, 99))
    return float(np.clip(min(np.median(strengths), 5) * frames.length**0.5 / 5, 2, 24))


def _finer(camera: ChannelPlan, shape: tuple[int, int], factor: int) -> ChannelPlan:
    """The plan for a camera with smaller pixels that collects the same light.

    Its noise is `factor` times as large in each pixel, and so the same at the frequencies that the
    PSF passes. Interpolated frames lack the rest of it, so the tests would mean nothing.
    """
    noise, levels, settings = camera.noise, camera.levels, camera.settings
    psf = make_psf(cumulant_kernel(camera.psf.kernel, 1, factor), [n * factor for n in shape])
    assert settings.regularizer is not None
    rules = REGULARIZERS[settings.regularizer]
    seen = Appearance(levels.contrast, np.inf, camera.estimator.height)
    coarse, fine = (rules.usual_detail(each, seen) for each in (camera.psf, psf))
    detail = (settings.detail or 0) * fine / coarse
    return replace(
        camera,
        settings=replace(settings, saturation=None, detail=detail),
        psf=psf,
        noise=replace(noise, gain=noise.gain * factor**2, read_noise=noise.read_noise * factor),
        levels=replace(
            levels, unit=levels.unit * factor, contrast=max(levels.contrast / factor, 1)
        ),
        tests=False,
    )


class _Range:
    """The chosen frames, unrepaired, for the plan to sample."""

    def __init__(self, frames: Frames) -> None:
        self._frames = frames
        self.shape = (frames.length, *frames.shape)
        self.dtype = np.dtype(frames.movie.dtype)

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        time = int(self._frames.numbers(index[0], index[0] + 1)[0])
        return np.asarray(self._frames.movie[time : time + 1])[0][index[1:]]
