"""Run every kernel on small problems, and compare with the CPU."""

from collections.abc import Iterator

import numpy as np

from napari_smre.backends.host import host_backend
from napari_smre.backends.problem import TAPS, Adaptation, Batch, Model, Penalties, Stencil, Step
from napari_smre.backends.protocol import Backend

TOLERANCE = 1e-3

_FRAMES = 2
_ITERATIONS = 4
# Observed shapes that leave ragged tiles, with their grids.
_PLANE, _VOLUME = ((1, 35, 41), (1, 40, 45)), ((5, 11, 18), (8, 18, 20))


def disagreement(backend: Backend) -> tuple[float, str]:
    """The largest relative difference from the CPU's results, and what it was found in."""
    worst = (0.0, "")
    for (name, ours), (_, cpus) in zip(_results(backend), _results(host_backend()), strict=True):
        difference = np.abs(ours - cpus).max() / np.abs(cpus).max()
        worst = max(worst, (float(np.nan_to_num(difference, nan=np.inf)), name))
    return worst


def _results(backend: Backend) -> Iterator[tuple[str, np.ndarray]]:
    for shape, grid in (_PLANE, _VOLUME):
        for projection in ("exact", "incomplete"):
            name = f"the {projection} projection in {2 + (shape[0] > 1)}D"
            for result in _solved(backend, _model(shape, grid, projection), _batch(shape, grid)):
                yield name, result
    counts = np.random.default_rng(0).poisson(50, (12, 9, 35)).astype(np.uint16)
    terms = np.array([[(0, 0, 0), (1, 0, 1), (-1, -1, -1)], [(0, 1, 0), (2, 0, 0), (0, 0, 2)]])
    for movie in (counts, counts.astype(np.float32) / 2):
        for result in backend.product_means(movie, terms.astype(np.int32), slice(1, 9)):
            yield "SOFI's sums", result


def _solved(backend: Backend, model: Model, batch: Batch) -> list[np.ndarray]:
    before = Penalties(1, 0.5, 0.2)
    with backend.workspace(model, batch) as space:
        for iteration in range(_ITERATIONS):
            rho = Penalties(*(1.2 * penalty for penalty in before))
            step, before = Step(1.5 if iteration else 1, rho, before), rho
            space.iterate(step, reweight=iteration == 0, admit=True)
        measures = [space.snapshot(), space.worst_ratios(explained_only=False)]
        outcomes = [space.outcome(frame) for frame in range(_FRAMES)]
    return measures + [array for image, residual, _ in outcomes for array in (image, residual)]


def _batch(shape: tuple[int, int, int], grid: tuple[int, int, int]) -> Batch:
    """Noisy spots that are too sharp for the PSF, so that tests fail; some pixels are ignored."""
    random, size = np.random.default_rng(0), (_FRAMES, *grid)
    data = 5 + random.normal(size=size) + 25 * (random.random(size) < 0.02)
    dark = np.full(size, -1, np.float32)
    dark[:, : shape[0], : shape[1], : shape[2]] = 1
    dark[random.random(size) < 0.02] = -1
    return Batch(data.astype(np.float32), dark)


def _model(shape: tuple[int, int, int], grid: tuple[int, int, int], projection: str) -> Model:
    """A lopsided blur, with first differences as the regulariser."""
    axes = [axis for axis in range(3) if grid[axis] > 1]
    frequencies = np.ix_(*map(np.fft.fftfreq, grid[:2]), np.fft.rfftfreq(grid[2]))
    shifts = [np.exp(2j * np.pi * each) for each in frequencies]
    along_z, along_y, along_x = (0.5 + 0.3 * shift + 0.2 / shift for shift in shifts)
    roughness = np.sum(np.broadcast_arrays(*(np.abs(shift - 1) ** 2 for shift in shifts)), axis=0)
    offsets = np.zeros((len(axes), TAPS, 3), np.int32)
    weights = np.zeros((len(axes), TAPS), np.float32)
    offsets[range(len(axes)), 0, axes] = 1
    weights[:, :2] = 1, -1
    taps = np.array([0.25, 0.5, 0.25], np.float32)
    smoothing = (taps if 0 in axes else np.ones(1, np.float32), taps, taps)
    edges = range(1, 11) if projection == "exact" else (1, 2, 4, 8, 16, 32)
    # The exact projection in 3D stands for the oriented regulariser too.
    isotropy = 0.1 if shape[0] > 1 and projection == "exact" else np.inf
    pixels = {edge: np.prod(np.minimum(edge, shape)) for edge in edges}
    return Model(
        shape=shape,
        grid=grid,
        otf=(along_z * along_y * along_x).astype(np.complex64),
        gain=0.1,
        stencil=Stencil(offsets, weights, len(axes)),
        roughness=roughness.astype(np.float32),
        adaptation=Adaptation(
            smoothing=smoothing, epsilon=0.5, power=0.8, light=0.3, isotropy=isotropy
        ),
        squared=shape[0] > 1,
        ridge=0.01,
        damping=0.05,
        floor=3,
        background=5,
        soft_floor=0.2,
        detail=0.5,
        ceiling=1000,
        projection=projection,
        bounds={edge: float(n + 6 * np.sqrt(n) + 6) for edge, n in pixels.items()},
    )
