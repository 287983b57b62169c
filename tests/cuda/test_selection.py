"""Which device is taken, and what the user is told."""

import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import napari_smre as smre
from napari_smre.backends.cuda import discovery, program, self_test
from napari_smre.backends.cuda.backend import CudaBackend
from napari_smre.backends.cuda.gpu import Gpu
from napari_smre.backends.select import GPU_NEEDS, choose_backend
from tests.cuda.cases import CAMERA, PSF, one_order, scene
from tests.cuda.stand_in import CUDARuntimeError


def assert_refused(reason):
    backend = choose_backend("auto")
    assert backend.name == "cpu"
    assert reason in backend.description
    with pytest.raises(smre.BackendError) as caught:
        smre.deconvolve(scene(20, 20), PSF, backend="cuda")
    assert reason in str(caught.value)
    assert "pip install" in str(caught.value)


def raising(error):
    def function(*arguments, **options):
        raise error

    return function


@pytest.fixture
def unsearched(monkeypatch):
    """A machine with a driver, on which CuPy has not been looked for."""
    monkeypatch.setattr(discovery, "_cupy", discovery._cupy.__wrapped__)
    monkeypatch.setattr(discovery, "has_driver", lambda: True)


@one_order
def test_auto_takes_a_gpu_that_passes(cupy):
    assert choose_backend("auto").description.startswith("CUDA GPU: ")
    assert smre.deconvolve(scene(20, 20), PSF, noise=CAMERA, max_iterations=1).backend == "cuda"


def test_cpu_touches_no_device(card):
    assert smre.deconvolve(scene(20, 20), PSF, noise=CAMERA, backend="cpu").backend == "cpu"
    assert not card.launches


def test_each_device_is_tested_once_and_keeps_its_work_on_any_thread(card):
    first = choose_backend("auto")
    launches = card.launches.total()
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(choose_backend, "cuda").result() is first
        assert card.launches.total() == launches
        with card.cupy.cuda.Device(1):
            second = choose_backend("auto")
        assert card.launches.total() == 2 * launches
        assert "device 1" in second.description
        seen = set()
        card.before_launch = lambda name: seen.add(card.thread.device)
        movie, terms = np.ones((4, 2, 2), np.uint16), np.zeros((1, 2, 3), np.int32)
        pool.submit(second.product_means, movie, terms, slice(0, 2)).result()
        assert seen == {1}


@pytest.mark.parametrize(
    "kernel",
    [
        pytest.param(name, marks=[] if name == "sweep_exact" else [pytest.mark.slow])
        for name in program.signatures(program.source())
    ],
)
def test_the_self_test_notices_any_kernel_that_does_nothing(card, kernel):
    card.before_launch = lambda name: name != kernel
    assert_refused("failed its self-test")


def test_the_self_test_allows_for_another_devices_rounding(card):
    random, exact = np.random.default_rng(0), card.cupy.fft.irfftn

    def rounded(*arguments, **options):
        values = card.values(result := exact(*arguments, **options))
        values += 1e-6 * values.max() * random.normal(size=values.shape)
        return result

    card.cupy.fft.irfftn = rounded
    difference, _ = self_test.disagreement(CudaBackend(Gpu(card.cupy, 0)))
    assert 1e-6 < difference < self_test.TOLERANCE / 10


def test_a_missing_library_is_named(card):
    card.cupy.fft.rfftn = raising(ImportError("libcufft.so.12: cannot open\nshared object file"))
    assert_refused("libcufft.so.12: cannot open shared object file")


def test_a_machine_without_a_device(card):
    card.cupy.cuda.runtime.getDeviceCount = raising(CUDARuntimeError("cudaErrorNoDevice"))
    assert_refused("cudaErrorNoDevice")


def test_a_full_card_is_tried_again_later(card):
    card.pool.set_limit(size=1000)
    assert_refused("no memory free")
    card.pool.set_limit(size=0)
    assert choose_backend("auto").name == "cuda"


@pytest.mark.usefixtures("unsearched")
def test_a_machine_without_cupy(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert_refused("CuPy is not installed")


@pytest.mark.usefixtures("unsearched")
def test_a_broken_cupy(monkeypatch, tmp_path):
    (tmp_path / "cupy.py").write_text("import a_part_of_cupy")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "cupy", raising=False)
    assert_refused("a_part_of_cupy")


def test_cupy_is_loaded_neither_at_import_nor_without_a_driver():
    code = """
import sys
from napari_smre.backends.cuda import discovery
from napari_smre.backends.select import choose_backend
discovery._DRIVER = "no-such-library"
print(choose_backend("auto").description, "cupy" in sys.modules)
"""
    output = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert output.endswith("No NVIDIA driver is installed. False\n")


def test_the_install_line_is_that_of_the_extras():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))
    extras = project["project"]["optional-dependencies"]
    assert f'pip install "{extras["cuda13"][0]}"' in GPU_NEEDS
    assert extras["cuda12"] == [extras["cuda13"][0].replace("13x", "12x")]
