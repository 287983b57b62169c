"""PSFs computed from the optics."""

import math
from collections.abc import Sequence

import numpy as np

from napari_smre.imaging.psf_specs import OpticalPSF, immersion_index


def gaussian_sigma(optics: OpticalPSF) -> tuple[float, ...]:
    """σ in pixels, per axis, of the Gaussian that matches the core of a widefield PSF."""
    lateral = 0.21 * optics.wavelength / optics.na / optics.pixel_size
    if optics.z_step is None:
        return (lateral, lateral)
    index = immersion_index(optics)
    axial_fwhm = 0.88 * optics.wavelength / (index - math.sqrt(index**2 - optics.na**2))
    return (axial_fwhm / math.sqrt(8 * math.log(2)) / optics.z_step, lateral, lateral)


def diffraction_kernel(optics: OpticalPSF, image_shape: Sequence[int]) -> np.ndarray:
    raise NotImplementedError
