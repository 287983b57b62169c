"""The CPU as a back end."""

from contextlib import AbstractContextManager, nullcontext

from napari_smre.backends.cpu.moments import product_means
from napari_smre.backends.cpu.workspace import CpuWorkspace
from napari_smre.backends.problem import Batch, Model
from napari_smre.backends.protocol import Workspace
from napari_smre.threads import thread_count


class CpuBackend:
    """See `protocol.Backend`."""

    name = "cpu"
    # Enough to hide Python's share of an iteration, few enough to stay in the cache.
    batch_pixels = 1 << 15
    threaded = True
    product_means = staticmethod(product_means)

    def __init__(self, reason: str = "") -> None:
        threads = thread_count()
        self.description = f"CPU, {threads} thread{'s' * (threads > 1)}"
        if reason:
            self.description += f". {reason}"

    def workspace(self, model: Model, batch: Batch) -> AbstractContextManager[Workspace]:
        return nullcontext(CpuWorkspace(model, batch))
