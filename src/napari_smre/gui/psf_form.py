"""The controls for the PSF."""

from collections.abc import Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, FloatSpinBox
from napari.components import ViewerModel

from napari_smre.errors import InputError
from napari_smre.gui.controls import Control, Entry, Note, choice, tip
from napari_smre.gui.geometry import shape_of
from napari_smre.gui.layer_choice import LayerChoice
from napari_smre.gui.layout import Rows
from napari_smre.gui.request import LayerPsf
from napari_smre.gui.source import describe, square_pixels
from napari_smre.imaging.psf_specs import OPTICAL_MODELS, BeadPSF, OpticalPSF, psf_ndim
from napari_smre.io.stack import Stack
from napari_smre.jobs.recipes.file_psf import FileBeads, FileOptics
from napari_smre.jobs.settings import STARTING_PSF

FWHM_PER_SIGMA = 2.35482
_TYPICAL_SIGMA = 0.1  # µm, behind an objective of high NA
_NARROWEST = 0.6
_PINHOLE = OpticalPSF.pinhole
_KINDS = {
    "Gaussian": "width",
    "From the optics": "optics",
    "Estimate it": "auto",
    "Bead image (a layer)": "bead",
    "Kernel (a layer)": "kernel",
}


def nanometres(length: float | None, digits: int = 4) -> str:
    """A length in µm as it is typed."""
    return f"{float(f'{1000 * length:.{digits}g}'):.12g}" if length else ""


def starting_sigma(pixel_size: float | None) -> float:
    """σ in pixels when no optics are known. Too wide a PSF invents spots, so it errs narrow."""
    if pixel_size is None:
        return STARTING_PSF
    return round(min(max(_TYPICAL_SIGMA / pixel_size, _NARROWEST), STARTING_PSF), 2)


def _sigma_box(label: str, help: str) -> FloatSpinBox:
    box = FloatSpinBox(
        label=label, tooltip=tip(help), value=STARTING_PSF, min=0.3, max=50, step=0.1
    )
    box.native.setDecimals(2)
    box.native.setKeyboardTracking(False)
    return box


class PsfForm(Rows):
    """A width, the optics, an estimate, or another layer."""

    def __init__(self, viewer: ViewerModel) -> None:
        self.kind = choice("PSF", "Where the microscope's blur comes from.", _KINDS)
        self.sigma = _sigma_box(
            "Width σ (px)",
            "The Gaussian's σ: its full width at half maximum divided by 2.355. Too wide a PSF "
            "breaks structures into spots; too narrow a one sharpens less.",
        )
        self.na = Entry("NA", "The objective's numerical aperture.", "such as 1.4")
        self.emission = Entry(
            "Emission (nm)", "The emission wavelength; one per channel, with commas.", "such as 525"
        )
        self.model = choice(
            "Model",
            "A Gaussian fits the core of the PSF. Widefield and confocal are diffraction models, "
            "which matter in 3D.",
            {name.capitalize(): name for name in OPTICAL_MODELS},
        )
        self.index = Entry("Immersion index", "1.0 for air, 1.33 for water, 1.515 for oil.")
        self.pinhole = Entry(
            "Pinhole (AU)", "The pinhole's diameter in Airy units.", f"{_PINHOLE:g}"
        )
        self.layer = LayerChoice(
            viewer,
            "PSF layer",
            "A bead is cleaned, centred and resampled. A kernel is used as it is.",
        )
        self.volume = CheckBox(
            text="Deconvolve in 3D",
            tooltip=tip("Undo the blur along Z too. Otherwise each plane is treated by itself."),
        )
        self.sigma_z = _sigma_box("σ in Z (planes)", "The Gaussian's σ along Z.")
        self.z_step = Entry("Z step (nm)", "The distance between planes.", "unknown")
        self.fwhm = Note("The PSF's full width at half maximum (FWHM), and its σ.")
        self._loaded: Any = None
        self._three_d, self._starting = False, STARTING_PSF
        optics = (self.na, self.emission, self.model, self.index, self.pinhole)
        depth = (self.volume, self.sigma_z, self.z_step)
        super().__init__(self.kind, self.sigma, *optics, self.layer, *depth, self.fwhm)

    def defaults(self, source: Stack, blinking: bool) -> dict[Control, Any]:
        """Where the controls start for `source`. Blinking reveals the PSF by itself."""
        emission = (
            [nanometres(each) for each in source.wavelengths] if all(source.wavelengths) else []
        )
        self._starting = starting_sigma(source.pixel_size.get("X"))
        optics = source.na and emission and "X" in source.pixel_size
        return {
            self.kind: "optics" if optics else "auto" if blinking else "width",
            self.sigma: self._starting,
            self.na: f"{source.na:.4g}" if source.na else "",
            self.emission: ", ".join(emission),
            self.volume: False,
            self.z_step: nanometres(source.pixel_size.get("Z")),
        }

    def arrange(self, has_depth: bool) -> None:
        """Show the controls of the chosen kind."""
        kind = self.kind.value
        offered = has_depth and kind in ("width", "optics")
        self._three_d = offered and self.volume.value
        self.reveal(kind == "width", self.sigma)
        self.reveal(kind == "optics", self.na, self.emission, self.model)
        self.reveal(
            kind == "optics" and (self._three_d or self.model.value != "gaussian"), self.index
        )
        self.reveal(kind == "optics" and self.model.value == "confocal", self.pinhole)
        self.reveal(kind in ("bead", "kernel"), self.layer)
        self.reveal(offered, self.volume)
        self.reveal(kind == "width" and self._three_d, self.sigma_z)
        self.reveal(
            (kind == "optics" and self._three_d) or (kind == "bead" and has_depth), self.z_step
        )

    def show_width(self, sigmas: Sequence[Sequence[float]], pixel_size: float | None) -> None:
        """State each channel's lateral width, given as σ per axis."""
        widths = [float(np.mean(sigma[-2:])) for sigma in sigmas]
        if self.kind.value == "width":
            widths = [self.sigma.value]
        unit, factor, form = ("nm", 1000 * pixel_size, ".0f") if pixel_size else ("px", 1, ".1f")
        lengths = ", ".join(f"{FWHM_PER_SIGMA * factor * each:{form}}" for each in widths)
        text = f"FWHM {lengths} {unit}"
        if self.kind.value != "width":
            text += f" (σ {', '.join(f'{each:.2f}' for each in widths)} px)"
        elif self.assumed:
            text += ". Only a guess: set your own."
        self.fwhm.say(text if widths else "")

    @property
    def assumed(self) -> bool:
        """Whether the width is still the one that was offered."""
        return self.kind.value == "width" and round(self.sigma.value, 2) == self._starting

    @property
    def covers_depth(self) -> bool:
        """Whether the PSF is 3D."""
        if self.kind.value in ("bead", "kernel"):
            layer = self.layer.chosen()
            return layer is not None and sum(size > 1 for size in shape_of(layer)) == 3
        if self.kind.value != "loaded":
            return self._three_d
        psf = (
            next(iter(self._loaded.values())) if isinstance(self._loaded, Mapping) else self._loaded
        )
        if isinstance(psf, FileOptics):
            return psf.volume
        return (psf.image.ndim if isinstance(psf, FileBeads) else psf_ndim(psf)) == 3

    def value(self, source: Stack) -> Any:
        """The `psf` setting."""
        kind, sigma = self.kind.value, round(self.sigma.value, 2)
        if kind == "width":
            return (round(self.sigma_z.value, 2), sigma, sigma) if self._three_d else sigma
        if kind == "optics":
            return self._optics(source)
        if kind in ("bead", "kernel"):
            return self._from_layer(source)
        return self._loaded if kind == "loaded" else "auto"

    def load(self, psf: Any) -> None:
        """Show a `psf` setting. What the controls cannot hold exactly is kept as it is."""
        if psf is None or isinstance(psf, str):
            self.kind.value = "auto"
        elif (
            isinstance(psf, Real)
            and self.sigma.min <= round(float(psf), 2) == psf <= self.sigma.max
        ):
            self.kind.value, self.sigma.value, self.volume.value = "width", float(psf), False
        elif isinstance(psf, OpticalPSF):
            self.kind.value, self.model.value = "optics", psf.model
            self.na.put(psf.na)
            self.emission.put(nanometres(psf.wavelength, 12))
            self.index.put(psf.refractive_index)
            self.pinhole.put(psf.pinhole)
            self.volume.value = psf.z_step is not None
            if psf.z_step:
                self.z_step.put(nanometres(psf.z_step, 12))
        else:
            self._loaded = psf
            self.kind.choices = [*_KINDS.items(), ("As loaded", "loaded")]
            self.kind.value = "loaded"

    def _optics(self, source: Stack) -> Any:
        if "X" not in source.pixel_size:
            raise InputError("A PSF from the optics needs the pixel size. Type it above.")
        if not square_pixels(source):
            raise InputError("A PSF from the optics needs square pixels. Use a Gaussian or a bead.")
        optics = partial(
            OpticalPSF,
            na=self.na.required(),
            pixel_size=source.pixel_size["X"],
            z_step=self.z_step.required() / 1000 if self._three_d else None,
            model=self.model.value,
            refractive_index=self.index.number(),
            pinhole=self.pinhole.number() or _PINHOLE,
        )
        typed = self.emission.parsed()
        emission = typed if isinstance(typed, tuple) else (self.emission.required(),)
        if not all(isinstance(each, int | float) and 200 <= each <= 2000 for each in emission):
            raise InputError(f"The emission is {self.emission.value} nm. Use 200 to 2000 nm.")
        psfs = [optics(wavelength=each / 1000) for each in emission]
        return psfs[0] if len(psfs) == 1 else dict(enumerate(psfs))

    def _from_layer(self, source: Stack) -> LayerPsf:
        bead = describe(self.layer.required())
        data = bead.data.squeeze()
        if "S" in bead.axes or data.ndim not in (2, 3):
            raise InputError(
                f"The PSF layer “{bead.name}” has the shape {bead.data.shape}. Choose a 2D image "
                "or a 3D stack of one channel."
            )
        if self.kind.value == "kernel":
            return LayerPsf(partial(np.array, data))
        z_step = self.z_step.number()
        ours = source.pixel_size | ({"Z": z_step / 1000} if z_step else {})
        sizes: dict[str, Any] = {}
        if data.ndim == 3 and set(ours) & set(bead.pixel_size) == set("ZYX"):
            sizes["bead_pixel_size"] = tuple(bead.pixel_size[axis] for axis in "ZYX")
            sizes["pixel_size"] = tuple(ours[axis] for axis in "ZYX")
        elif "X" in ours and "X" in bead.pixel_size:
            sizes = {"bead_pixel_size": bead.pixel_size["X"], "pixel_size": ours["X"]}
        return LayerPsf(lambda: BeadPSF(np.array(data), **sizes))
