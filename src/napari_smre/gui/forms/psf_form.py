"""The controls for the PSF."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial
from numbers import Real
from typing import Any, cast

import numpy as np
from magicgui.widgets import CheckBox, FloatSpinBox
from napari.components import ViewerModel
from qtpy.QtWidgets import QSizePolicy

from napari_smre.errors import InputError
from napari_smre.gui.forms import microscopes
from napari_smre.gui.forms.layer_choice import LayerChoice
from napari_smre.gui.forms.optics_controls import OpticsControls
from napari_smre.gui.forms.request import LayerPsf
from napari_smre.gui.qt.controls import Button, Control, Entry, Note, choice, offer, tip
from napari_smre.gui.qt.layout import ControlGrid, keep_room, row
from napari_smre.gui.remedies import WIDGET
from napari_smre.gui.viewer.channels import channels_of
from napari_smre.gui.viewer.placement import shape_of
from napari_smre.gui.viewer.source import describe
from napari_smre.imaging.psf.specs import OpticalPSF, is_unchanged, psf_ndim
from napari_smre.io.stack import Stack, axis_length
from napari_smre.jobs.deconvolution.planning.channel import ChannelPlan
from napari_smre.jobs.recipes.file_psf import FileBeads, FileKernel, FileOptics, psf_for
from napari_smre.jobs.settings import STARTING_PSF
from napari_smre.jobs.stack_optics import FileModel, too_coarse
from napari_smre.notices import Notice
from napari_smre.plots.psf_sections import PsfView

_TYPICAL_SIGMA = 0.1  # µm, behind an objective of high NA
_NARROWEST = 0.6
_MORE_OPTICS = ("excitation", "refractive_index", "sample_index", "depth", "spherical")
_PLANE_BY_PLANE = "The stack is deconvolved plane by plane, so out-of-focus light remains."
_KINDS = {
    "Gaussian": "width",
    "From the optics": "optics",
    "Estimate it": "auto",
    "Bead image (a layer)": "bead",
    "Kernel (a layer)": "kernel",
}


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


def _in_words(optics: OpticalPSF) -> str:
    aberration = f", aberration {optics.spherical:.2g} rad" if optics.spherical else ""
    return f"{optics.model}, NA {optics.na:.3g}{aberration}"


class PsfForm(ControlGrid):
    """A width, the optics, an estimate, or another layer. `more` is to be placed elsewhere."""

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self.kind = choice("PSF", "Where the microscope's blur comes from.", _KINDS)
        self.sigma = _sigma_box(
            "Width σ (px)",
            "The Gaussian's σ: its full width at half maximum divided by 2.355. Too wide a PSF "
            "breaks structures into spots; too narrow a one sharpens less.",
        )
        self.optics = optics = OpticsControls()
        self.layer = LayerChoice(
            viewer,
            "PSF layer",
            "A bead is cleaned, centred and resampled. A kernel is used as it is.",
        )
        self.bead_size = Entry("Bead size (nm)", "The beads' diameter.", "a point")
        self.bead_pixel = Entry(
            "Bead pixel (nm)", "The pixel size of the bead image, if its layer has none.", "unknown"
        )
        self.volume = CheckBox(
            text="Deconvolve in 3D",
            tooltip=tip("Undo the blur along Z too. Otherwise each plane is treated by itself."),
        )
        self.sigma_z = _sigma_box("σ in Z (planes)", "The Gaussian's σ along Z.")
        self.fwhm = Note("The PSF's full width at half maximum (FWHM), and its σ.")
        self.see = Button("Show PSF", "Its sections, its widths and the sampling.", lambda: None)
        self.see.native.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)
        self.keep = Button(
            "Save as a microscope…",
            f"Keep these optics under a name, which “PSF” then offers. Each is a file in "
            f"{microscopes.folder()}, to be copied to colleagues or deleted.",
            lambda: None,
        )
        self._loaded: Any = None
        self._three_d, self._starting = False, STARTING_PSF
        self.more = ControlGrid(*(optics[name] for name in _MORE_OPTICS), optics.refine, self.keep)
        super().__init__(
            *(self.kind, self.sigma, optics["na"], optics["wavelength"], optics.model),
            *(
                optics["pinhole"],
                optics["sheet_thickness"],
                self.layer,
                self.bead_size,
                self.bead_pixel,
            ),
            *(self.volume, self.sigma_z, optics["z_step"], row(self.fwhm, self.see)),
        )
        self.more.changed.connect(self.changed)
        keep_room(self.fwhm)
        self.offer_kinds()

    def offer_kinds(self, loaded: bool = False) -> None:
        """List the kinds of PSF and the saved microscopes, whose values are their paths."""
        saved = {f"Microscope: {name}": microscopes.path_of(name) for name in microscopes.names()}
        kept = {"As loaded": "loaded"} if loaded or "loaded" in self.kind.choices else {}
        offer(self.kind, _KINDS | kept | saved)

    def defaults(self, source: Stack, blinking: bool) -> dict[Control, Any]:
        """Where the controls start for `source`. Blinking reveals the PSF by itself."""
        self._starting = starting_sigma(source.pixel_size.get("X"))
        known = source.na and any(source.wavelengths) and "X" in source.pixel_size
        # A guess would leave the haze in a z-stack, so that asks for what it lacks.
        z_stack = not blinking and "Z" in source.pixel_size and axis_length(source, "Z") > 1
        shown = {
            self.kind: "optics" if known or z_stack else "auto" if blinking else "width",
            self.sigma: self._starting,
            self.sigma_z: STARTING_PSF,
            self.volume: False,
            self.bead_pixel: "",
            **self.optics.shown_for(source, {}),
        }
        # In one plane the core is what counts, and it serves for any kind of microscope.
        unknown_plane = not known and not any(source.modalities) and set(source.axes) <= set("CSYX")
        return shown | {self.optics.model: "gaussian"} if blinking or unknown_plane else shown

    def arrange(self, has_depth: bool) -> None:
        """Show the controls of the chosen kind."""
        kind, optics = self.kind.value, self.optics
        model = optics.model.value if kind == "optics" else None
        offered = has_depth and kind in ("width", "optics")
        self._three_d = offered and self.volume.value
        self.reveal(kind == "width", self.sigma)
        self.reveal(kind == "optics", optics["na"], optics["wavelength"], optics.model)
        self.reveal(model == "confocal", optics["pinhole"])
        self.reveal(model == "light-sheet" and self._three_d, optics["sheet_thickness"])
        self.reveal(kind in ("bead", "kernel"), self.layer)
        self.reveal(kind == "bead", self.bead_size)
        self.reveal(kind == "bead" and not self._bead_is_calibrated(), self.bead_pixel)
        self.reveal(offered, self.volume)
        self.reveal(kind == "width" and self._three_d, self.sigma_z)
        self.reveal(has_depth and kind in ("optics", "bead"), optics["z_step"])
        self.more.reveal(model in ("auto", "confocal", "two-photon"), optics["excitation"])
        aberrations = (optics[name] for name in ("sample_index", "depth", "spherical"))
        self.more.reveal(model != "gaussian", *aberrations)
        self.more.reveal(self._three_d and model in ("auto", "widefield"), optics.refine)

    def against_volume(self, source: Stack, longest: float | None) -> str:
        """Why the optics rule out 3D, as far as they are known; empty if they do not.

        `longest` is the longest wavelength in the layer's file, whose channels are treated alike.
        """
        with suppress(InputError):
            given = self.optics.given(source)
            psf = psf_for(FileModel(given, volume=False), source)[0]
            psfs = list(psf.values()) if isinstance(psf, Mapping) else [psf]
            psfs = [each for each in psfs if isinstance(each, OpticalPSF)]
            psfs += [replace(psfs[0], wavelength=longest)] if longest else []
            return too_coarse(psfs, given.get("z_step", source.pixel_size.get("Z"))) or ""
        return ""

    def plane_note(self, source: Stack, longest: float | None) -> str:
        """That a z-stack is taken plane by plane, with the reason or the remedy; else empty."""
        if axis_length(source, "Z") < 2 or self.covers_depth:
            return ""
        if self.kind.value != "optics":
            return f"{_PLANE_BY_PLANE} For a z-stack, choose the PSF “From the optics”."
        remedy = f"{_PLANE_BY_PLANE} To remove it, tick “{self.volume.text}”."
        return self.against_volume(source, longest) or remedy

    def show_origins(self, source: Stack) -> None:
        """Mark each value of the optics with where it came from."""
        for control, origin in self.optics.origins(source).items():
            self.mark(control, origin)

    def show_found(self, channels: Sequence[ChannelPlan], views: Sequence[PsfView]) -> None:
        """State each channel's widths, and what the data told of its optics."""
        lines = []
        if views:
            lines.append(f"FWHM {', '.join(each.width(-1) for each in views)}")
            if views[0].kernel.ndim == 3:
                lines[0] += f"\nAlong z {', '.join(each.width(-3) for each in views)}"
            if self.kind.value == "auto":
                lines[0] += f" from the data (σ {channels[0].psf.sigma[-1]:.2f} px)"
        if self.assumed:
            lines.append("Only a guess: set your own.")
        for number, channel in enumerate(channels):
            which, used = f" in C{number}" if channels[1:] else "", channel.settings.psf
            codes = {each.code for each in channel.warnings}
            if "model-guessed" in codes:
                self.mark(self.optics.model, "guess")
            if (
                channel.nominal
                and not channel.blank
                and replace(channel.nominal, refine=False) != used
            ):
                how = "Guessed" if "model-guessed" in codes else "From the data"
                lines.append(f"{how}{which}: {_in_words(used)}")
        if self.kind.value in ("bead", "kernel"):
            doubts = (
                e for c in channels for e in c.warnings if e.code.startswith(("bead", "psf-"))
            )
            lines += [f"⚠ {WIDGET.worded(each)}" for each in dict.fromkeys(doubts)]
        self.fwhm.say("\n".join(lines))
        self.see.disable_if(None if views else "The PSF is not known yet.")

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
        psf = self._loaded
        if isinstance(psf, Mapping):
            psf = next((each for each in psf.values() if not is_unchanged(each)), "auto")
        if isinstance(psf, FileOptics | FileModel):
            return psf.volume is not False
        return (psf.image.ndim if isinstance(psf, FileBeads | FileKernel) else psf_ndim(psf)) == 3

    def value(self, source: Stack, stored: Stack) -> Any:
        """The `psf` setting for `source`, which is `stored` under the typed sizes.

        Optics hold only what was typed, and leave the rest to the file.
        """
        kind, sigma = self.kind.value, round(self.sigma.value, 2)
        if kind == "width":
            return (round(self.sigma_z.value, 2), sigma, sigma) if self._three_d else sigma
        if kind == "optics":
            given = self.optics.given(stored)
            if any(source.pixel_size.get(n) != stored.pixel_size.get(n) for n in "YX"):
                given["pixel_size"] = source.pixel_size.get("X")
            psf = FileModel(given, volume=self._three_d)
            psf_for(psf, source, WIDGET)  # so that what is missing is asked for before Run
            return psf
        if kind in ("bead", "kernel"):
            return self._from_layer(source)
        return self._loaded if kind == "loaded" else "auto"

    def load(self, psf: Any, source: Stack) -> None:
        """Show a `psf` setting. What the controls cannot hold exactly is kept as it is."""
        if psf is None or isinstance(psf, str):
            self.kind.value = "auto"
        elif (
            isinstance(psf, Real)
            and self.sigma.min <= round(float(psf), 2) == psf <= self.sigma.max
        ):
            self.kind.value, self.sigma.value, self.volume.value = "width", float(psf), False
        elif isinstance(psf, OpticalPSF):
            given = asdict(psf)
            if psf.z_step is None:
                del given["z_step"]
            self.load(FileModel(given, volume=psf.z_step is not None), source)
        elif isinstance(psf, FileModel) and self.optics.can_show(psf.given):
            self.kind.value = "optics"
            for control, value in self.optics.shown_for(source, psf.given).items():
                control.value = value
            self.volume.value = bool(psf.volume)
        else:
            self._loaded = psf
            self.offer_kinds(loaded=True)
            self.kind.value = "loaded"

    def _bead_is_calibrated(self) -> bool:
        layer = self.layer.chosen()
        return layer is None or "X" in describe(layer).pixel_size

    def _from_layer(self, source: Stack) -> LayerPsf:
        """A PSF image with as many channels as `source` gives each its own."""
        layer = self.layer.required()
        layers = channels_of(self._viewer.layers, layer)
        beads = [
            describe(e) for e in (layers if len(layers) == axis_length(source, "C") else [layer])
        ]
        if "S" in beads[0].axes or beads[0].data.squeeze().ndim not in (2, 3):
            raise InputError(
                f"The PSF layer “{layer.name}” has the shape {beads[0].data.shape}. Choose a 2D "
                "image or a 3D stack of one channel."
            )
        sizes, make = beads[0].pixel_size, cast(Callable[..., Any], FileKernel)
        if self.kind.value == "bead":
            make = partial(FileBeads, bead_size=_micrometres(self.bead_size))
            if "X" not in sizes and (typed := _micrometres(self.bead_pixel)):
                sizes = sizes | {"Y": typed, "X": typed}

        def read() -> tuple[Any, list[Notice]]:
            psfs = [make(np.array(each.data.squeeze()), sizes) for each in beads]
            return psf_for(dict(enumerate(psfs)) if psfs[1:] else psfs[0], source)

        return LayerPsf(read)


def _micrometres(entry: Entry) -> float | None:
    size = entry.number()
    if size and not 1 <= size <= 10_000:
        raise InputError(f"“{entry.label}” is {size:g}. Type it in nm, such as 100.")
    return size / 1000 if size else None
