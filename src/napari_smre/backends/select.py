"""Turn the `backend` setting into a device."""

from napari_smre.backends.cpu.backend import CpuBackend
from napari_smre.backends.protocol import Backend
from napari_smre.errors import BackendError


def choose_backend(name: str) -> Backend:
    """The back end for "auto", "cpu" or "cuda"."""
    if name == "cuda":
        raise BackendError("This build has no CUDA back end. Use backend='cpu'.")
    return CpuBackend()
