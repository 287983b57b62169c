"""The CPU as a back end."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from napari_smre.backends.cpu.kernels.moments import product_means
from napari_smre.backends.cpu.runtime.workers import Workers
from napari_smre.backends.cpu.workspace import CpuWorkspace
from napari_smre.backends.problem import Batch, Model
from napari_smre.backends.protocol import Workspace
from napari_smre.threads import thread_count

_PIXELS_PER_THREAD = 1 << 14
_LARGEST_KEPT = 1 << 19
"""Up to so many pixels, making a workspace is a notable share of solving in it."""


class CpuBackend:
    """See `protocol.Backend`."""

    name = "cpu"
    # Enough to hide Python's share of an iteration, few enough to stay in the cache.
    batch_pixels = 1 << 15
    threaded = True
    product_means = staticmethod(product_means)

    def __init__(self, reason: str = "") -> None:
        self._idle: dict[int, tuple[tuple, CpuWorkspace]] = {}
        threads = thread_count()
        self.description = f"CPU, {threads} thread{'s' if threads > 1 else ''}"
        if reason:
            self.description += f". {reason}"

    @contextmanager
    def workspace(self, model: Model, batch: Batch) -> Iterator[Workspace]:
        pixels = batch.data.size
        kind, thread = (model, pixels), threading.get_ident()
        last, space = self._idle.pop(thread, (None, None))
        if space and last == kind:
            space.restart(batch)
        else:
            workers = Workers(max(1, min(thread_count(), pixels // _PIXELS_PER_THREAD)))
            space = CpuWorkspace(model, batch, workers)
        del batch
        try:
            yield space
        finally:
            space.workers.release()
        if pixels <= _LARGEST_KEPT:
            self._idle[thread] = (kind, space)
