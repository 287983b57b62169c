"""The arrays of one batch on the device, and the kernels that each step of ADMM runs on them."""

import math
from typing import Any

import numpy as np

from napari_smre.backends.cuda.gpu import DeviceArray, Gpu, blocks_for
from napari_smre.backends.cuda.projections import (
    CudaExactProjection,
    CudaIncompleteProjection,
    extents,
)
from napari_smre.backends.problem import Batch, Model, ProjectedResidual, Step
from napari_smre.backends.protocol import Outcome


class CudaWorkspace:
    """See `protocol.Workspace`. `_state` holds arrays and constants under the kernels' names."""

    def __init__(self, gpu: Gpu, model: Model, batch: Batch) -> None:
        shape, frames = batch.data.shape, len(batch.data)
        self._gpu, self._model, self._shape = gpu, model, shape
        components, group = len(model.stencil.weights), model.stencil.group
        data = gpu.upload(batch.data)
        blocks = (*shape[:2], shape[2] // 2, shape[3] // 2)
        self._state: dict[str, Any] = {
            **extents(model.shape, model.grid),
            "size": batch.data.size,
            "data": data,
            "dark": gpu.upload(batch.dark),
            **{name: data.copy() for name in ("estimate", "snapshot", "v_p")},
            **{name: gpu.full(shape, 0) for name in ("v_r", "shrinkage", "multiplier_sum")},
            **{name: gpu.full(shape, 1) for name in ("denominator", "weight")},
            "unexplained": gpu.empty(shape, np.bool_),
            "v_z": gpu.full((0 if model.oriented else components, *shape), 0),
            "reflection": gpu.full((components // (1 if model.oriented else group), *shape), 0),
            "covariance": gpu.full((2 * components if model.oriented else 0, *blocks), 0),
            "offsets": gpu.upload(model.stencil.offsets),
            "weights": gpu.upload(model.stencil.weights),
            "components": components,
            "group": group,
            "otf": gpu.upload(model.otf),
            "roughness": gpu.upload(model.roughness),
            "per_frame": model.otf.size,
            "count": frames * model.otf.size,
            "scale": 1 / math.prod(model.grid),
            "gain": model.gain,
            "detail": model.detail,
            "damping": model.damping,
            "ceiling": model.ceiling,
            "background": model.background,
            "soft_floor": model.soft_floor,
            "hard_floor": model.floor,
            "squared": model.squared,
            "oriented": model.oriented,
            **(vars(model.adaptation) if model.adaptation else {}),
        }
        filters = enumerate(model.adaptation.smoothing if model.adaptation else ())
        self._smoothing = {
            axis: gpu.upload(taps) for axis, taps in filters if axis or taps.size > 1
        }
        family = CudaExactProjection if model.projection == "exact" else CudaIncompleteProjection
        self._projection = family(gpu, frames, model.shape, model.grid, model.bounds)
        self._state["fit"] = self._blurred(data)

    def close(self) -> None:
        """Let go of the device's memory, even if a progress report still refers to this."""
        del self._state, self._smoothing, self._projection

    def _each_pixel(self, kernel: str, **own: Any) -> None:
        size = own.get("size", self._state["size"])
        self._gpu.launch(kernel, blocks_for(size), self._state, **own)

    def _each_frequency(self, kernel: str, **own: Any) -> None:
        self._gpu.launch(kernel, blocks_for(self._state["count"]), self._state, **own)

    def _blurred(self, images: DeviceArray) -> DeviceArray:
        spectrum = self._gpu.spectrum(images)
        self._each_frequency("blur", spectrum=spectrum)
        return self._gpu.images(spectrum, self._model.grid)

    def _observed(self, name: str, frame: int) -> np.ndarray:
        # Cropping on the host needs no device memory, so a picture cannot run out of it.
        padded = self._gpu.download(self._state[name][frame])
        return padded[tuple(map(slice, self._model.shape))].copy()

    def iterate(self, step: Step, *, reweight: bool, admit: bool) -> None:
        alpha, rho, before = step
        self._state.update(alpha=alpha, rho_r=rho.r, rho_z=rho.z, rho_p=rho.p)
        if reweight:
            self._reweight()
        self._update_r(before.r, admit)
        update_z = "update_z_oriented" if self._model.oriented else "update_z"
        self._each_pixel(update_z, rescale=before.z / rho.z)
        self._each_pixel("update_p", rho_p_before=before.p)
        self._update_x(rho.p + self._model.ridge)

    def _reweight(self) -> None:
        if self._model.oriented:
            self._each_pixel("measure_products")
            for entry in range(self._state["covariance"].shape[0]):
                self._smooth(self._state["covariance"][entry])
            self._each_pixel("weigh_products", size=self._state["size"] // 4)
        else:
            self._each_pixel("measure_activity")
            self._smooth(self._state["weight"])
            self._each_pixel("weigh")

    def _smooth(self, image: DeviceArray) -> None:
        """In place, along two axes or three."""
        source, (_, _, height, width) = image, image.shape
        own = {"size": math.prod(image.shape), "height": height, "width": width}
        for axis, taps in self._smoothing.items():
            smoothed = image if axis == 2 else self._gpu.empty(image.shape)
            along = own | {"axis": axis, "taps": taps, "radius": taps.shape[0] // 2}
            self._each_pixel("smooth_activity", smoothed=smoothed, activity=source, **along)
            source = smoothed

    def _update_r(self, rho_before: float, admit: bool) -> None:
        self._each_pixel("begin_update_r", rho_r_before=rho_before)
        names = ("fit", "denominator", "multiplier_sum", "ceiling")
        residual = ProjectedResidual(*(self._state[name] for name in names))
        if admit:
            squares = self._gpu.empty(self._shape)
            self._each_pixel("square_projected", squares=squares, **residual._asdict())
            self._projection.screen(squares, admit=True)
        self._projection.sweep(residual)
        self._each_pixel("finish_update_r")

    def _update_x(self, diagonal: float) -> None:
        gpu, state = self._gpu, self._state
        # Each array goes as soon as it is used, so that the next can have its memory.
        spectra = [gpu.spectrum(state.pop(name)) for name in ("estimate", "fit")]
        self._each_frequency(
            "update_x", spectrum=spectra[0], fit_spectrum=spectra[1], diagonal=diagonal
        )
        for name in ("estimate", "fit"):
            state[name] = gpu.images(spectra.pop(0), self._model.grid)

    def snapshot(self) -> np.ndarray:
        frames, blocks = self._shape[0], blocks_for(math.prod(self._model.grid))
        changes = self._gpu.empty((frames, blocks))
        self._gpu.launch("take_snapshot", frames * blocks, self._state, changes=changes)
        return self._gpu.download(changes.sum(axis=1)).astype(np.float64)

    def worst_ratios(self, *, explained_only: bool) -> np.ndarray:
        self._state.pop("residual", None)
        self._state["residual"] = self._blurred(self._state["snapshot"])
        squares = self._gpu.empty(self._shape)
        self._each_pixel("square_residual", squares=squares, explained_only=explained_only)
        return self._gpu.download(self._projection.screen(squares, admit=False))

    def picture(self, frame: int) -> np.ndarray:
        return self._observed("snapshot", frame)

    def multiplier_sum(self, frame: int) -> np.ndarray:
        return self._observed("multiplier_sum", frame)

    def outcome(self, frame: int) -> Outcome:
        names = ("snapshot", "residual", "unexplained")
        return Outcome(*(self._observed(name, frame) for name in names))
