"""A CUDA GPU as a back end."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

import numpy as np

from napari_smre.backends.cuda.gpu import Gpu, blocks_for
from napari_smre.backends.cuda.workspace import CudaWorkspace
from napari_smre.backends.problem import Batch, Model
from napari_smre.backends.protocol import Workspace


class CudaBackend:
    """See `protocol.Backend`."""

    name = "cuda"
    # Many times the threads that any card runs at once, in under 1 GB.
    batch_pixels = 1 << 23
    threaded = False

    def __init__(self, gpu: Gpu) -> None:
        self._gpu = gpu
        self.description = f"CUDA GPU: {gpu.description}"

    @contextmanager
    def workspace(self, model: Model, batch: Batch) -> Iterator[Workspace]:
        with self._gpu.session(), closing(CudaWorkspace(self._gpu, model, batch)) as space:
            del batch
            yield space

    def product_means(
        self, frames: np.ndarray, terms: np.ndarray, rows: slice
    ) -> tuple[np.ndarray, np.ndarray]:
        strip = frames[:, rows]
        first = strip[0].astype(np.float64)
        if strip.dtype == np.float64:
            # Only the differences fit in float32 without losing the fluctuations.
            strip = (strip - first).astype(np.float32)
        with self._gpu.session():
            level, averages = _product_means(self._gpu, strip, terms)
        return first + level, averages


def _product_means(gpu: Gpu, strip: np.ndarray, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean frame less the first, and the averages."""
    length, height, width = strip.shape
    area = height * width
    level, averages = gpu.empty((height, width)), gpu.empty((2, len(terms), height, width))
    common = {"centred": gpu.empty(strip.shape), "length": length}
    centre = "centre_counts" if strip.dtype == np.uint16 else "centre_floats"
    gpu.launch(centre, blocks_for(area), common, frames=gpu.upload(strip), level=level, area=area)
    gpu.launch(
        "average_products",
        blocks_for(2 * len(terms) * area),
        common,
        averages=averages,
        terms=gpu.upload(terms),
        term_count=len(terms),
        factors=terms.shape[1],
        height=height,
        width=width,
    )
    return gpu.download(level), gpu.download(averages)
