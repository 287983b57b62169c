"""PSFs that take their missing values from the file being deconvolved."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from napari_smre.errors import InputError
from napari_smre.imaging.psf_specs import BeadPSF, OpticalPSF
from napari_smre.io.stack import Stack


@dataclass(frozen=True)
class FileOptics:
    """An `OpticalPSF` with the arguments `given`, and the file's values for the rest."""

    given: dict[str, Any]
    volume: bool = False

    def __post_init__(self) -> None:
        names = [each.name for each in fields(OpticalPSF)]
        if unknown := self.given.keys() - names:
            raise InputError(f"The optics have no {min(unknown)!r}. Use {', '.join(names)}.")


@dataclass(frozen=True, eq=False)
class FileBeads:
    """A `BeadPSF`, resampled from the beads' pixel size (µm by axis) to the file's."""

    image: Any
    pixel_size: dict[str, float]


@dataclass(frozen=True, eq=False)
class FileKernel:
    """A kernel whose file gives its pixel size (µm by axis), to be held against the image's."""

    image: Any
    pixel_size: dict[str, float]


def psf_for(psf: Any, stack: Stack) -> tuple[Any, list[str]]:
    """The `psf` setting completed from `stack`, and notes on what was assumed."""
    notes: list[str] = []

    def complete(each: Any, channel: int) -> Any:
        if isinstance(each, FileOptics):
            return _optics(each, stack, channel)
        if isinstance(each, FileKernel):
            return _kernel(each, stack, notes)
        return _beads(each, stack, notes) if isinstance(each, FileBeads) else each

    if isinstance(psf, FileOptics) and len(stack.wavelengths) > 1 and "S" not in stack.axes:
        psf = dict.fromkeys(range(len(stack.wavelengths)), psf)
    if isinstance(psf, Mapping):
        return {channel: complete(each, channel) for channel, each in psf.items()}, notes
    return complete(psf, 0), notes


def _optics(optics: FileOptics, stack: Stack, channel: int) -> OpticalPSF:
    y, x = stack.pixel_size.get("Y"), stack.pixel_size.get("X")
    if y and x and abs(y / x - 1) > 0.01 and "pixel_size" not in optics.given:
        raise InputError(
            f"The pixels are not square ({y:.4g} by {x:.4g} µm), as a PSF from optics needs. Give "
            "one σ per axis."
        )
    stored = {
        "na": stack.na,
        "wavelength": dict(enumerate(stack.wavelengths)).get(channel),
        "pixel_size": x,
        **({"z_step": stack.pixel_size.get("Z")} if optics.volume else {}),
    }
    values: dict[str, Any] = stored | optics.given
    if missing := [name for name in stored if values[name] is None]:
        example = ",".join(f"{name}=..." for name in missing)
        raise InputError(
            f"The file does not give the {' or '.join(missing)} that the PSF needs. Add them, "
            f"lengths in µm: --psf optics,{example}"
        )
    return OpticalPSF(**values)


def _kernel(kernel: FileKernel, stack: Stack, notes: list[str]) -> Any:
    for axis, size in kernel.pixel_size.items():
        if abs(stack.pixel_size.get(axis, size) / size - 1) > 0.02:
            notes.append(
                f"Along {axis} the PSF's pixels measure {size:.3g} µm and the image's "
                f"{stack.pixel_size[axis]:.3g} µm, so the blur has the wrong width. Give the PSF "
                "as beads=FILE, which is resampled."
            )
            break
    return kernel.image


def _beads(beads: FileBeads, stack: Stack, notes: list[str]) -> BeadPSF:
    shared = beads.pixel_size.keys() & stack.pixel_size.keys()
    axes = "ZYX"[-beads.image.ndim :]
    if not set(axes) <= shared:
        notes.append(
            f"The pixel size along {', '.join(each for each in axes if each not in shared)} is "
            "not known for both the beads and the image, so it was taken to be the same."
        )
    bead_sizes, sizes = (
        tuple(known[axis] if axis in shared else 1.0 for axis in axes)
        for known in (beads.pixel_size, stack.pixel_size)
    )
    if bead_sizes == sizes:
        return BeadPSF(beads.image)
    return BeadPSF(beads.image, bead_pixel_size=bead_sizes, pixel_size=sizes)
