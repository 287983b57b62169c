"""The arrays of one batch, and the kernels that each step of ADMM runs on them."""

from collections.abc import Callable

import numpy as np

from napari_smre.backends.cpu import data, prior
from napari_smre.backends.cpu.exact import CpuExactProjection
from napari_smre.backends.cpu.filters import SeparableFilter
from napari_smre.backends.cpu.fourier import FourierStep
from napari_smre.backends.cpu.incomplete import CpuIncompleteProjection
from napari_smre.backends.cpu.rows import over_rows
from napari_smre.backends.problem import AT_CEILING, Batch, Field, Model, Step
from napari_smre.backends.protocol import Outcome, Projection


def _floats(*values: float) -> tuple[np.float32, ...]:
    return tuple(map(np.float32, values))


def make_projection(model: Model, frames: int) -> Projection:
    """The projection on the model's family of subsets."""
    family = CpuExactProjection if model.projection == "exact" else CpuIncompleteProjection
    return family(frames, model.shape, model.bounds)


class CpuWorkspace:
    """See `protocol.Workspace`. Arrays are flat."""

    def __init__(self, model: Model, batch: Batch) -> None:
        frames, size = len(batch.data), batch.data.size
        self._model, self._shape, self._width = model, batch.data.shape, model.grid[2]
        self._data, self._dark = batch.data.reshape(-1), batch.dark.reshape(-1)
        self._estimate, self._snapshot, self._v_floor = (self._data.copy() for _ in range(3))
        self._fit, self._proposal, self._sigma, self._load = (
            np.zeros(size, np.float32) for _ in range(4)
        )
        self._stiffness, self._weight = np.ones(size, np.float32), np.ones(size, np.float32)
        components = len(model.stencil.weights)
        self._v = np.zeros((components, size), np.float32)
        self._mirror = np.zeros((components // model.stencil.group, size), np.float32)
        self._fourier = FourierStep(model, frames)
        self._squares, self._residual = self._fourier.scratch(size)
        self._projection = make_projection(model, frames)
        self._fourier.blur(self._estimate, self._fit)

    def _run(self, kernel: Callable[..., None], *arguments: object) -> None:
        over_rows(kernel, arguments, self._data.size, self._model.grid)

    def _field(self, step: Step, shape: tuple[int, ...] = (-1,)) -> Field:
        arrays = (self._proposal, self._sigma, self._stiffness, self._load)
        proposal, sigma, stiffness, load = (each.reshape(shape) for each in arrays)
        penalty, ceiling = _floats(step.now.data, self._model.ceiling)
        return Field(proposal, sigma, stiffness, load, penalty, ceiling)

    def _observed(self, flat: np.ndarray, frame: int) -> np.ndarray:
        depth, height, width = self._model.shape
        return flat.reshape(self._shape)[frame, :depth, :height, :width]

    def reweight(self) -> None:
        model, rule = self._model, self._model.adaptation
        assert rule is not None
        rough, smooth, precision = self._squares, self._weight, self._residual
        arrays = (self._estimate, self._fit, self._dark)
        constants = _floats(model.gain, rule.rest)
        self._run(prior.activity, arrays, model.stencil, model.grid, constants, rough, precision)
        SeparableFilter(rule.smoothing, model.grid).apply(rough, smooth)

        def to_weight(first: int, last: int) -> None:
            span = slice(first * self._width, last * self._width)
            np.power(smooth[span], np.float32(-rule.power), out=smooth[span])
            smooth[span] *= precision[span]

        self._run(to_weight)

    def propose_residual(self, step: Step) -> None:
        constants = _floats(self._model.gain, self._model.detail, step.relax, step.before.data)
        arrays = (self._data, self._dark, self._fit)
        self._run(data.propose, self._field(step), arrays, constants, self._width)

    def admit(self, step: Step) -> None:
        self._run(data.projected_squares, self._field(step), self._squares, self._width)
        self._projection.screen(self._squares.reshape(self._shape), admit=True)

    def project_residual(self, step: Step) -> None:
        self._projection.sweep(self._field(step, self._shape))
        self._run(data.aim, self._field(step), self._data, self._fit, self._width)

    def shrink(self, step: Step) -> None:
        model, (relax, now, before) = self._model, step
        memory, geometry = (self._v, self._mirror), (model.stencil, model.grid)
        constants = _floats(relax, before.regularizer / now.regularizer, now.regularizer)
        self._run(prior.shrink, self._estimate, self._weight, memory, *geometry, constants)
        constants = _floats(relax, before.floor, now.floor, now.regularizer)
        constants += _floats(model.background, model.push, model.floor)
        self._run(prior.pull, self._estimate, (*memory, self._v_floor), *geometry, constants)

    def solve(self, step: Step) -> None:
        self._fourier.solve(self._estimate, self._fit, step.now)

    def snapshot(self) -> np.ndarray:
        depth, height, width = self._model.shape
        changes, floor = np.empty(self._shape[:3]), np.float32(self._model.floor)
        self._run(
            data.keep, self._estimate, floor, self._snapshot, width, changes.ravel(), self._width
        )
        return changes[:, :depth, :height].sum(axis=(1, 2))

    def worst_ratios(self, *, explained_only: bool) -> np.ndarray:
        self._fourier.blur(self._snapshot, self._residual)
        constants = _floats(self._model.gain, self._model.ceiling if explained_only else np.inf)
        arrays, outs = (self._data, self._dark, self._load), (self._residual, self._squares)
        self._run(data.residual_squares, arrays, *constants, *outs, self._width)
        return self._projection.screen(self._squares.reshape(self._shape), admit=False)

    def picture(self, frame: int) -> np.ndarray:
        return self._observed(self._snapshot, frame).copy()

    def outcome(self, frame: int) -> Outcome:
        loaded = self._observed(self._load, frame) >= AT_CEILING * self._model.ceiling
        unexplained = loaded & (self._observed(self._dark, frame) > 0)
        residual = self._observed(self._residual, frame).copy()
        return Outcome(self.picture(frame), residual, unexplained)
