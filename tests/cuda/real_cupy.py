"""The installed CuPy, which needs no driver to be inspected."""

import importlib
import sys

import pytest


def real_cupy():
    """On Linux the slow tier installs it, so its absence there is a failure."""
    if sys.platform == "linux":
        return importlib.import_module("cupy")
    return pytest.importorskip("cupy")
