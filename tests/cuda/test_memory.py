"""Device memory is handed back, and its lack costs time but never the result."""

import gc
import math
from contextlib import contextmanager

import numpy as np
import pytest

import napari_smre as smre
from napari_smre.backends.cuda.backend import CudaBackend
from napari_smre.backends.select import DeviceMeans, choose_backend
from napari_smre.cumulants.estimators import make_estimator
from napari_smre.jobs.settings import DeconvolveSettings
from napari_smre.solver.grid import grid_shape
from tests.cuda.cases import CAMERA, PSF, difference, one_order, scene
from tests.cuda.stand_in import CUDARuntimeError, CuFFTError
from tests.deconvolution.steps import deconvolution_steps
from tests.warned import warned

QUICK = {"psf": PSF, "noise": CAMERA, "max_iterations": 4}


@pytest.fixture
def pool(cupy):
    """The memory pool after the self-test, with no garbage collector to hide a cycle."""
    choose_backend("cuda")
    gc.collect()
    gc.disable()
    yield (pool := cupy.get_default_memory_pool())
    gc.enable()
    pool.set_limit(size=0)


@pytest.fixture
def batches(monkeypatch):
    """The number of frames in each batch that the GPU was offered."""
    sizes, real = [], CudaBackend.workspace

    @contextmanager
    def workspace(self, model, batch):
        sizes.append(len(batch.data))
        with real(self, model, batch) as space:
            yield space

    monkeypatch.setattr(CudaBackend, "workspace", workspace)
    return sizes


def fell_back(result):
    return warned(result, "gpu-out-of-memory")


@one_order
def test_nothing_stays_on_the_device_after_a_run(pool):
    before, reports = pool.total_bytes(), []
    for edge in range(12, 40, 3):
        smre.deconvolve(scene(edge, 20), backend="cuda", progress=reports.append, **QUICK)
        assert pool.total_bytes() == before
    assert any(report.picture for report in reports)


@one_order
def test_nothing_stays_on_the_device_after_cancelling(pool):
    before = pool.total_bytes()
    steps = deconvolution_steps(scene(20, 20), DeconvolveSettings(backend="cuda", **QUICK))
    report = next(report for report in steps if report.picture)
    assert report.picture().shape == (20, 20)
    assert pool.total_bytes() > before
    steps.close()
    assert pool.total_bytes() == before


@one_order
def test_a_batch_is_halved_until_it_fits(pool, batches):
    movie, before = scene(8, 40, 40), pool.total_bytes()
    pool.set_limit(size=before + 600_000)
    result = smre.deconvolve(movie, backend="cuda", **QUICK)
    assert batches[:2] == [8, 4]
    assert batches[-1] < 4
    assert (result.backend, fell_back(result)) == ("cuda", False)
    assert difference(result.image, smre.deconvolve(movie, backend="cpu", **QUICK).image) < 1e-3
    assert pool.total_bytes() == before


@one_order
@pytest.mark.parametrize("room", [1000, 100_000])
def test_the_cpu_takes_over_when_one_frame_does_not_fit(pool, batches, room):
    movie, before = scene(2, 40, 40), pool.total_bytes()
    pool.set_limit(size=before + room)
    result = smre.deconvolve(movie, backend="cuda", **QUICK)
    assert (batches, result.backend, fell_back(result)) == ([2, 1], "cpu", True)
    assert difference(result.image, smre.deconvolve(movie, backend="cpu", **QUICK).image) < 1e-6
    assert pool.total_bytes() == before


@pytest.mark.parametrize(("shape", "most"), [((90, 90), 105), ((6, 20, 20), 130)], ids=str)
def test_a_grid_pixel_takes_what_the_manual_states(card, shape, most):
    psf = (PSF,) * len(shape)
    image, settings = scene(*shape, psf=psf), QUICK | {"psf": psf}
    (plan,) = smre.deconvolve(image, **settings).plan.channels
    card.pool.set_limit(size=most * math.prod(grid_shape(shape, plan.psf, plan.levels.contrast)))
    assert smre.deconvolve(image, **settings).backend == "cuda"


def fail_at(card, kernel, error):
    def before_launch(name):
        if name == kernel:
            raise error
        return True

    choose_backend("cuda")
    card.before_launch = before_launch


@pytest.mark.parametrize(
    "error",
    [
        CuFFTError("CUFFT_ALLOC_FAILED"),
        CUDARuntimeError("cudaErrorMemoryAllocation: out of memory"),
    ],
    ids=str,
)
def test_lack_of_memory_is_known_by_its_other_names(card, error):
    fail_at(card, "take_snapshot", error)
    assert fell_back(smre.deconvolve(scene(20, 20), **QUICK))
    assert card.pool.total_bytes() == 0


def test_any_other_fault_of_the_device_is_explained(card):
    fail_at(card, "take_snapshot", CUDARuntimeError("cudaErrorLaunchTimeout: the launch timed out"))
    with pytest.raises(smre.BackendError, match=r"cudaErrorLaunchTimeout.*backend='cpu'"):
        smre.deconvolve(scene(20, 20), **QUICK)
    assert card.pool.total_bytes() == 0


@one_order
@pytest.mark.parametrize(("room", "fits"), [(150_000, True), (1000, False)])
def test_sofi_sums_take_fewer_rows_and_then_the_cpu(pool, room, fits):
    movie = np.random.default_rng(0).poisson(30, (40, 45, 30)).astype(np.uint16)
    arguments = (movie, make_estimator("cross", 3, 0).terms, slice(2, 43))
    expected, before = DeviceMeans("cpu")(*arguments), pool.total_bytes()
    pool.set_limit(size=before + room)
    means = DeviceMeans("cuda")
    for ours, cpus in zip(means(*arguments), expected, strict=True):
        assert difference(ours, cpus) < 1e-5
    assert fell_back(means) != fits
    assert pool.total_bytes() == before


@one_order
def test_sofi_warns_when_the_cpu_takes_over(pool):
    movie = np.random.default_rng(0).poisson(30, (80, 20, 20))
    pool.set_limit(size=pool.total_bytes() + 1000)
    assert fell_back(smre.sofi(movie, backend="cuda"))
