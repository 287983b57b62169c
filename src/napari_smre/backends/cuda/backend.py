"""A CUDA GPU as a back end."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

import numpy as np

from napari_smre.backends.cuda.gpu import Gpu, blocks_for
from napari_smre.backends.cuda.workspace import CudaWorkspace
from napari_smre.backends.problem import Batch, Model
from napari_smre.backends.protocol import DeviceMemoryError, Workspace

_MOST_PIXELS = 1 << 23
"""Many times the threads that any card runs at once."""
BYTES_PER_PIXEL = 130
"""Of a padded z-stack, if cuFFT's work areas are as large as its data."""


class CudaBackend:
    """See `protocol.Backend`."""

    name = "cuda"
    threaded = False

    def __init__(self, gpu: Gpu) -> None:
        self._gpu = gpu
        self.description = f"CUDA GPU: {gpu.description}"
        self._kept_pixels = _MOST_PIXELS

    @property
    def batch_pixels(self) -> int:
        if self._gpu.is_keeping:
            return self._kept_pixels
        # The other half is for the display, and for the plans of batches of other sizes.
        fitting = max(self.free_bytes() // 2 // BYTES_PER_PIXEL, 1)
        # A power of two, so that the batches do not change with every megabyte.
        return min(1 << fitting.bit_length() - 1, _MOST_PIXELS)

    def free_bytes(self) -> int:
        """The device's memory that is free just now."""
        with self._gpu.session():
            return self._gpu.free_bytes()

    @contextmanager
    def streaming(self) -> Iterator[None]:
        """For many batches in a row: each FFT plan is made once, and their size is measured once.

        That size shrinks for good when a batch runs out of memory.
        """
        self._kept_pixels = self.batch_pixels
        with self._gpu.keeping():
            yield

    @contextmanager
    def workspace(self, model: Model, batch: Batch) -> Iterator[Workspace]:
        pixels = batch.data.size
        try:
            with self._gpu.session(), closing(CudaWorkspace(self._gpu, model, batch)) as space:
                del batch
                yield space
        except DeviceMemoryError:
            self._kept_pixels = min(self._kept_pixels, pixels // 2)
            raise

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
