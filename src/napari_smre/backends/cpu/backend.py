"""The CPU as a back end."""

from collections.abc import Iterator
from contextlib import contextmanager

from napari_smre.backends.cpu.moments import product_means
from napari_smre.backends.cpu.team import Team
from napari_smre.backends.cpu.workspace import CpuWorkspace
from napari_smre.backends.problem import Batch, Model
from napari_smre.backends.protocol import Workspace
from napari_smre.threads import thread_count

_PIXELS_PER_THREAD = 1 << 14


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

    @contextmanager
    def workspace(self, model: Model, batch: Batch) -> Iterator[Workspace]:
        team = Team(max(1, min(thread_count(), batch.data.size // _PIXELS_PER_THREAD)))
        try:
            yield CpuWorkspace(model, batch, team)
        finally:
            team.dismiss()
