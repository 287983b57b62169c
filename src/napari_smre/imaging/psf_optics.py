"""PSFs computed from the optics."""

import math
from collections.abc import Sequence

import numpy as np

from napari_smre.errors import InputError
from napari_smre.imaging.psf_specs import OpticalPSF, immersion_index

_EXCITATION = 0.93
"""The excitation wavelength over the emission wavelength, as for common dyes (488 and 525 nm)."""


def gaussian_sigma(optics: OpticalPSF) -> tuple[float, ...]:
    """σ in pixels, per axis, of the Gaussian that matches the core of a widefield PSF."""
    lateral = 0.21 * optics.wavelength / optics.na / optics.pixel_size
    if optics.z_step is None:
        return (lateral, lateral)
    index = immersion_index(optics)
    axial_fwhm = 0.88 * optics.wavelength / (index - math.sqrt(index**2 - optics.na**2))
    return (axial_fwhm / math.sqrt(8 * math.log(2)) / optics.z_step, lateral, lateral)


def diffraction_kernel(optics: OpticalPSF, image_shape: Sequence[int]) -> np.ndarray:
    """The vectorial PSF of an aberration-free objective, with odd sides and any sum."""
    index = immersion_index(optics)
    airy_radius = 0.61 * optics.wavelength / optics.na
    confocal = optics.model == "confocal"
    depths: np.ndarray = np.zeros(1)
    if optics.z_step is not None:
        reach = gaussian_sigma(optics)[0] * (6 + 2 * optics.pinhole if confocal else 16)
        depths = optics.z_step * np.arange(min(math.ceil(reach), image_shape[0] - 1) + 1)
    # The cone of a widefield PSF must fit, or light from other planes would go missing.
    cone = depths[-1] * optics.na / math.sqrt(index**2 - optics.na**2)
    extent = (3 + optics.pinhole) * airy_radius if confocal else 8 * airy_radius + cone
    radius = min(math.ceil(extent / optics.pixel_size), max(*image_shape[-2:], 32))

    # The PSF is round and the same above and below focus: one radial line per depth describes it.
    spacing = airy_radius / 12
    count = math.ceil(min(extent, 1.5 * (radius + 1) * optics.pixel_size) / spacing) + 1
    if confocal:
        lines = _radial_lines(optics, _EXCITATION * optics.wavelength, depths, spacing, count)
        lines = lines * _through_pinhole(optics, depths, spacing, count)
    else:
        lines = _radial_lines(optics, optics.wavelength, depths, spacing, count)
    planes = _on_pixels(lines, optics.pixel_size / spacing, radius)
    return planes[0] if optics.z_step is None else np.concatenate([planes[:0:-1], planes])


def _radial_lines(
    optics: OpticalPSF, wavelength: float, depths: np.ndarray, spacing: float, count: int
) -> np.ndarray:
    """The intensity at each depth and at `count` distances from the axis, `spacing` apart."""
    try:
        import psfmodels
    except ImportError as error:
        raise InputError(
            f"The {optics.model} PSF needs the package psfmodels, which could not be loaded "
            f"({error}). Run: pip install \"napari-smre[optics]\", or use the 'gaussian' model."
        ) from error
    index = immersion_index(optics)
    medium = {"NA": optics.na, "ns": index, "ni": index, "ni0": index, "sf": 1, "mode": 0}
    stack = psfmodels.vectorial_psf(
        depths, 2 * count - 1, spacing, wvl=wavelength, params=medium, normalize=False
    )
    return stack[:, count - 1, count - 1 :].copy()


def _through_pinhole(
    optics: OpticalPSF, depths: np.ndarray, spacing: float, count: int
) -> np.ndarray:
    """How much light of a point at each depth and distance from the axis passes the pinhole."""
    radius = optics.pinhole * 0.61 * optics.wavelength / optics.na / spacing
    lines = _radial_lines(optics, optics.wavelength, depths, spacing, count + math.ceil(radius))
    # Rings of equal area cover the pinhole, whatever its size.
    rings = radius * np.sqrt((np.arange(64) + 0.5) / 64)
    points = np.outer(rings, np.exp(1j * np.pi * (np.arange(32) + 0.5) / 32)).ravel()
    distances = np.abs(np.arange(count)[:, None] - points)
    return np.array([_interpolated(line, distances).mean(axis=1) for line in lines])


def _on_pixels(lines: np.ndarray, pixel: float, radius: int) -> np.ndarray:
    """Sweep each line round the axis, and average it over pixels that are `pixel` samples wide."""
    parts = math.ceil(pixel)
    along = ((np.arange((radius + 1) * parts) + 0.5) / parts - 0.5) * pixel
    distances = np.hypot(along[:, None], along)
    shape = (radius + 1, parts, radius + 1, parts)
    quarter = [_interpolated(line, distances).reshape(shape).mean(axis=(1, 3)) for line in lines]
    return np.pad(quarter, ((0, 0), (radius, 0), (radius, 0)), mode="reflect")


def _interpolated(line: np.ndarray, distances: np.ndarray) -> np.ndarray:
    return np.interp(distances, np.arange(line.size), line, right=0)
