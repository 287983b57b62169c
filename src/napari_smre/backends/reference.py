"""The whole iteration in plain NumPy: to read, to try changes in, and to test the back ends with.

It is many times slower than the CPU back end, and takes its place where nothing can be compiled.
`solver/admm.py` lists the steps and their symbols, and `problem.py` defines the model's terms.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy

from napari_smre.backends.problem import AT_CEILING, Adaptation, Batch, Model, Penalties, Step
from napari_smre.backends.protocol import Outcome, Workspace
from napari_smre.backends.subset_layout import DORMANT, VIOLATED, tiling

_AXES = (-3, -2, -1)


class ReferenceBackend:
    """See `protocol.Backend`."""

    name = "reference"
    batch_pixels = 1
    threaded = False

    def __init__(self, reason: str = "") -> None:
        self.description = f"CPU, in plain NumPy, which is slow. {reason}".strip()

    def workspace(self, model: Model, batch: Batch) -> AbstractContextManager[Workspace]:
        return nullcontext(ReferenceWorkspace(model, batch))

    def product_means(
        self, frames: np.ndarray, terms: np.ndarray, rows: slice
    ) -> tuple[np.ndarray, np.ndarray]:
        mean = frames[:, rows].mean(axis=0, dtype=float)
        _, below, beside = terms.max(axis=(0, 1))
        centred = np.pad(frames[:, rows] - mean, [(0, 0), (0, below), (0, beside)])
        averages = np.empty((2, len(terms), *mean.shape), np.float32)
        for half, means in zip(np.split(centred, [len(frames) // 2]), averages, strict=True):
            for term, average in zip(terms, means, strict=True):
                size = (len(half) - term[:, 0].max(), *mean.shape)
                factors = (half[tuple(map(slice, at, at + size))] for at in term if at[0] >= 0)
                average[:] = math.prod(factors, start=np.ones(size)).mean(axis=0)
        return mean, averages


def worst_ratio(model: Model, residual: np.ndarray) -> float:
    """The worst test of one (Z, Y, X) residual in noise units."""
    squares = residual[None].astype(float) ** 2
    return float(max(each.sums(squares).max() / each.bound for each in _partitions(model)))


class _Split:
    """A split variable, and the point v of which it is the proximal map."""

    def __init__(self, start: np.ndarray) -> None:
        self.v = self.value = start

    def update(
        self, target: np.ndarray, alpha: float, rho: float, rho_before: float, prox: Callable
    ) -> None:
        """`update_r`, `update_z` or `update_p`, where `target` is y - Ax, Dx or x."""
        u = rho_before / rho * (self.v - self.value)
        self.v = alpha * target + (1 - alpha) * self.value + u
        self.value = prox(self.v, rho)

    @property
    def reflection(self) -> np.ndarray:
        return 2 * self.value - self.v


class _SwappedSplit:
    """A split that takes its step before x does, so that only the reflection need be stored."""

    def __init__(self, start: np.ndarray) -> None:
        self.reflection = start

    def update(
        self, target: np.ndarray, alpha: float, rho: float, rho_before: float, prox: Callable
    ) -> None:
        """`update_z` for the oriented regulariser."""
        u = rho_before / rho * (target - self.reflection)
        self.reflection = alpha * prox(target + u, rho) + (1 - alpha) * target - u


class ReferenceWorkspace:
    """ADMM on the splits r = y - Ax, z = Dx and p = x."""

    def __init__(self, model: Model, batch: Batch) -> None:
        self._model, self._seen = model, (slice(None), *map(slice, model.shape))
        self._y, self._dark = (each.astype(float) for each in batch)
        self._used = self._dark > 0
        self._x = self._snapshot = self._y
        self._fit = self._blurred(self._x)
        self._weight, self._multiplier_sum = np.ones_like(self._y), np.zeros_like(self._y)
        self._covariance = np.zeros((3, 3))
        self._r, self._p = _Split(np.zeros_like(self._y)), _Split(self._y)
        split = _SwappedSplit if model.oriented else _Split
        self._z = split(np.zeros_like(self._differences(self._y)))
        self._partitions = list(_partitions(model))
        self._multipliers: dict[int, np.ndarray] = {}

    def iterate(self, step: Step, *, reweight: bool, admit: bool) -> None:
        (alpha, rho, before), r, z, p = step, self._r, self._z, self._p
        p.value = self._prox_floor(p.v, before.p)  # as in the kernels, which store only v_p
        if reweight:
            self._reweight()
        r.update(self._y - self._fit, alpha, rho.r, before.r, partial(self._prox_data, admit=admit))
        z.update(self._differences(self._x), alpha, rho.z, before.z, self._prox_regularizer)
        p.update(self._x, alpha, rho.p, before.p, self._prox_floor)
        self._update_x(rho)

    def _update_x(self, rho: Penalties) -> None:
        model, r, z, p = self._model, self._r, self._z, self._p
        right = model.otf.conj() * _spectrum(rho.r * (self._y - r.reflection))
        right += _spectrum(rho.z * self._transposed(z.reflection) + rho.p * p.reflection)
        power = np.abs(model.otf) ** 2
        left = rho.r * power + (rho.z + model.damping * power) * model.roughness
        left = left + rho.p + model.ridge
        self._x = scipy.fft.irfftn(right / left, model.grid, _AXES)
        self._fit = self._blurred(self._x)

    def _blurred(self, x: np.ndarray) -> np.ndarray:
        return scipy.fft.irfftn(_spectrum(x) * self._model.otf, self._model.grid, _AXES)

    def _differences(self, x: np.ndarray) -> np.ndarray:
        """Dx, as (components, frames, Z, Y, X)."""
        offsets, weights, _ = self._model.stencil
        result = np.zeros((len(weights), *x.shape))
        for k, j in zip(*np.nonzero(weights), strict=True):
            result[k] += weights[k, j] * np.roll(x, -offsets[k, j], _AXES)
        return result

    def _transposed(self, z: np.ndarray) -> np.ndarray:
        offsets, weights, _ = self._model.stencil
        result = np.zeros(z.shape[1:])
        for k, j in zip(*np.nonzero(weights), strict=True):
            result += weights[k, j] * np.roll(z[k], offsets[k, j], _AXES)
        return result

    def _variance(self, level: np.ndarray) -> np.ndarray:
        return self._model.gain * np.maximum(level, 0) + np.abs(self._dark)

    def _sigma(self, fit: np.ndarray) -> np.ndarray:
        """A residual over this is the difference of the Anscombe transforms."""
        return (np.sqrt(self._variance(self._y)) + np.sqrt(self._variance(fit))) / 2

    def _reweight(self) -> None:
        rule, degree = self._model.adaptation, 2 if self._model.squared else 1
        assert rule is not None
        s = np.sqrt(self._variance(self._fit))
        light = np.maximum(self._x - self._model.background, 0)
        q, h = (1 + rule.light * light / s) ** rule.light_power, self._differences(self._x) / s
        if not self._model.oriented:
            activity = _smoothed((np.linalg.norm(h, axis=0) ** degree + rule.epsilon) / q, rule)
            self._weight = activity**-rule.power / (q * s**degree)
            return
        count, h, unit = len(h), h.reshape(-1, 3, *s.shape), np.eye(3).reshape(3, 3, 1, 1, 1, 1)
        c = (h[:, :, None] * h[:, None] + rule.epsilon / count * unit) / q
        c = _smoothed(np.mean([c[..., y::2, x::2] for y, x in np.ndindex(2, 2)], axis=0), rule)
        activity = np.einsum("gkk...->...", c)
        t = activity**rule.power * (count * c / activity + rule.isotropy * unit)
        t = _interpolated(t)
        self._covariance = np.moveaxis(q * s**2 * t / (1 + rule.isotropy), (1, 2), (-2, -1))

    def _prox_regularizer(self, v: np.ndarray, rho: float) -> np.ndarray:
        if self._model.oriented:
            groups = np.moveaxis(v.reshape(-1, 3, *v.shape[1:]), 1, -1)[..., None]
            u = np.linalg.solve(np.eye(3) + rho * self._covariance, groups)[..., 0]
            return v - np.moveaxis(u, -1, 1).reshape(v.shape)
        if self._model.squared:
            return v * rho / (rho + self._weight)
        norm = np.abs(v) if self._model.stencil.group == 1 else np.linalg.norm(v, axis=0)
        return v * np.maximum(1 - self._weight / (rho * norm + 1e-30), 0)

    def _prox_floor(self, v: np.ndarray, rho: float) -> np.ndarray:
        """The proximal map of the soft floor at the background and of the hard one."""
        raised = np.minimum(v + self._model.soft_floor / rho, self._model.background)
        return np.maximum(np.maximum(v, raised), self._model.floor)

    def _prox_data(self, v: np.ndarray, rho: float, admit: bool) -> np.ndarray:
        """The proximal map of the `detail` term and the tests, after one more Dykstra sweep."""
        model, s = self._model, self._sigma(self._fit)
        n = np.where(self._used, rho * s * v, 0)
        d = s**2 * (rho + model.detail / self._variance(self._fit))
        if admit:
            self._admit(np.where(self._unexplained(), 0, n / (d + self._multiplier_sum)) ** 2)
        for number in sorted(self._multipliers):
            self._update_multipliers(number, n[self._seen], d[self._seen])
        e = n / (d + np.minimum(self._multiplier_sum, model.ceiling))
        return np.where(self._used, s * e, v)

    def _admit(self, squares: np.ndarray) -> None:
        """Violated subsets become active, and those with no multiplier are dropped."""
        for number, partition in enumerate(self._partitions):
            violated = partition.sums(squares[self._seen]) > VIOLATED * partition.bound
            old = self._multipliers.pop(number, 0.0)
            if (new := np.where(old > DORMANT, old, DORMANT * violated)).any():
                self._multipliers[number] = new

    def _update_multipliers(self, number: int, n: np.ndarray, d: np.ndarray) -> None:
        """A Newton step on the multiplier λ of each active subset of one partition."""
        partition, old = self._partitions[number], self._multipliers[number]
        sums, ceiling = self._multiplier_sum[self._seen], self._model.ceiling
        divisor = d + np.minimum(sums, ceiling)
        e = n / divisor
        t, slope = partition.sums(e**2), partition.sums(e**2 / divisor)
        moved = old + (np.sqrt(t / partition.bound) - 1) * t / np.maximum(slope, 1e-300)
        new = self._multipliers[number] = np.where(old > 0, np.clip(moved, DORMANT, ceiling), 0)
        sums[:] = np.maximum(sums + (new - old)[:, partition.labels()], 0)

    def _unexplained(self) -> np.ndarray:
        return self._used & (self._multiplier_sum >= AT_CEILING * self._model.ceiling)

    def snapshot(self) -> np.ndarray:
        before, self._snapshot = self._snapshot, np.maximum(self._x, self._model.floor)
        return np.sum((self._snapshot - before)[self._seen] ** 2, axis=_AXES)

    def _residual(self) -> np.ndarray:
        fit = self._blurred(self._snapshot)
        return np.where(self._used, (self._y - fit) / self._sigma(fit), 0)

    def worst_ratios(self, *, explained_only: bool) -> np.ndarray:
        squares = np.where(explained_only & self._unexplained(), 0, self._residual() ** 2)
        ratios = [each.sums(squares[self._seen]) / each.bound for each in self._partitions]
        return np.concatenate(ratios, axis=1).max(axis=1)

    def picture(self, frame: int) -> np.ndarray:
        return self._snapshot[self._seen][frame].astype(np.float32)

    def multiplier_sum(self, frame: int) -> np.ndarray:
        return self._multiplier_sum[self._seen][frame].copy()

    def outcome(self, frame: int) -> Outcome:
        residual = self._residual()[self._seen][frame].astype(np.float32)
        return Outcome(self.picture(frame), residual, self._unexplained()[self._seen][frame])


def _smoothed(images: np.ndarray, rule: Adaptation) -> np.ndarray:
    for axis, taps in zip(_AXES, rule.smoothing, strict=True):
        images = scipy.ndimage.correlate1d(images, taps, axis, mode="wrap")
    return images


def _interpolated(blocks: np.ndarray) -> np.ndarray:
    for axis in _AXES[1:]:
        blocks = np.repeat(blocks, 2, axis)
        blocks = scipy.ndimage.correlate1d(blocks, (0.25, 0.5, 0.25), axis, mode="wrap")
    return blocks


def _spectrum(images: np.ndarray) -> np.ndarray:
    return scipy.fft.rfftn(images, axes=_AXES)


class _Partition(NamedTuple):
    """Subsets of one edge that share no pixel, so that Dykstra's steps on them can run at once."""

    places: tuple[np.ndarray, ...]
    """Per axis, each pixel's subset counted from 1, or 0 where it lies in none."""
    bound: float

    def labels(self) -> np.ndarray:
        """Each observed pixel's subset, or 0."""
        z, y, x = np.ix_(*self.places)
        return np.where(z * y * x, (z * (y.max() + 1) + y) * (x.max() + 1) + x, 0)

    def sums(self, images: np.ndarray) -> np.ndarray:
        """(frames, labels), with 0 for the label 0."""
        labels = self.labels().ravel()
        return np.array([np.bincount(labels, each.ravel() * (labels > 0)) for each in images])


def _partitions(model: Model) -> Iterator[_Partition]:
    """The family of subsets. Only the incomplete one is swept in the back ends' own order."""
    if model.projection == "incomplete":
        layout = tiling(model.shape)
        for shift in layout.passes:
            for edge in (1 << level for level in range(shift.first_level, layout.levels + 1)):
                lines = zip(model.shape, shift.origin, strict=True)
                places = tuple((np.arange(n) - origin) // edge + 1 for n, origin in lines)
                yield _Partition(places, model.bounds.get(edge, np.inf))
        return
    for edge, bound in model.bounds.items():
        for shifted in product(*(_whole_runs(length, edge) for length in model.shape)):
            yield _Partition(shifted, bound)


def _whole_runs(length: int, edge: int) -> Iterator[np.ndarray]:
    """Every way to lay runs of `edge` pixels end to end within a line."""
    edge = min(edge, length)
    for start in range(min(edge, length - edge + 1)):
        runs = (np.arange(length) - start) // edge + 1
        yield np.where(runs > (length - start) // edge, 0, runs)
