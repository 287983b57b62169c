"""Tests that take `cupy` or `gpu` run emulated in both thread orders, and on a real device."""

import sys
from functools import cache

import pytest

from napari_smre.backends.cuda import discovery
from napari_smre.backends.cuda.gpu import Gpu
from tests.cuda.stand_in import Card


@cache
def _real_cupy():
    # Not by the product's self-test: a device that fails it must fail the tests.
    try:
        if discovery.has_driver():
            import cupy

            return cupy if cupy.cuda.runtime.getDeviceCount() else None
    except (ImportError, RuntimeError):
        pass
    return None


def _new_card(backward=False):
    if sys.platform != "linux":
        pytest.skip("the emulator needs Linux")
    return Card(backward)


_lasting_card = cache(_new_card)  # so that each is self-tested only once


def _offer(monkeypatch, cupy):
    monkeypatch.setattr(discovery, "_cupy", lambda process: cupy)


@pytest.fixture(params=["forward", "backward", "real"])
def cupy(request, monkeypatch):
    """The CuPy that the product finds."""
    if request.param != "real":
        module = _lasting_card(request.param == "backward").cupy
    elif (module := _real_cupy()) is None:
        pytest.skip("no CUDA device")
    _offer(monkeypatch, module)
    return module


@pytest.fixture
def gpu(cupy):
    return Gpu(cupy, 0)


@pytest.fixture
def card(monkeypatch):
    """A new emulated machine that the product finds, for tests that break or inspect it."""
    card = _new_card()
    _offer(monkeypatch, card.cupy)
    return card
