"""Decide what a file's axes mean for a task, and say what was guessed."""

from collections.abc import Mapping
from dataclasses import replace

from napari_smre.errors import InputError
from napari_smre.imaging.psf_specs import psf_ndim
from napari_smre.io.stack import Stack, relabelled
from napari_smre.jobs.recipes.recipe import Recipe

_MOST_CHANNELS = 5


def labelled(stack: Stack, recipe: Recipe) -> Stack:
    """`stack` with the axes that the task needs. Axes that the user gave are never changed."""
    given, axes = recipe.solver.axes, stack.axes
    if not {"Y", "X"} <= set(axes):
        raise InputError(
            f"The axes are {axes} (shape {tuple(stack.data.shape)}), with no Y and X plane. To "
            "process an xz scan or a line scan as an image, name its two axes Y and X with --axes, "
            "and give the PSF's σ along each."
        )
    if recipe.task == "sofi":
        return _with_axis(stack, "T", "" if given else "ZQ", "SOFI needs a time axis")
    psfs = recipe.solver.psf
    psfs = list(psfs.values()) if isinstance(psfs, Mapping) else [psfs]
    if not any(each is not None and psf_ndim(each) == 3 for each in psfs):
        return stack if given else replace(stack, notes=(*stack.notes, *_plane_notes(stack)))
    if not given and "Z" in axes and "T" not in axes and "Z" not in stack.pixel_size:
        note = (
            "The file calls its planes Z but gives no z step, as movies often do. They were "
            "deconvolved as a volume; if they are time points, use a 2D PSF."
        )
        return replace(stack, notes=(*stack.notes, note))
    return _with_axis(stack, "Z", "" if given else "Q", "A 3D PSF needs a Z axis")


def _plane_notes(stack: Stack) -> list[str]:
    """What a 2D PSF makes of axes that may have been meant otherwise."""
    lengths, notes = dict(zip(stack.axes, stack.data.shape, strict=True)), []
    if lengths.get("Z", 1) > 1 and "Z" in stack.pixel_size:
        notes.append(
            "The PSF is 2D, so the z-stack was deconvolved plane by plane and out-of-focus light "
            "remains. To remove it, give a 3D PSF."
        )
    if 1 < lengths.get("Q", 1) <= _MOST_CHANNELS and "C" not in lengths:
        notes.append(
            f"The file does not say what its {lengths['Q']} planes are, and they were given one "
            "noise model. If they are channels, name that axis C with --axes."
        )
    return notes


def _with_axis(stack: Stack, wanted: str, stand_ins: str, reason: str) -> Stack:
    axes, shape = stack.axes, tuple(stack.data.shape)
    if wanted in axes:
        return stack
    candidates = [at for at, letter in enumerate(axes) if letter in stand_ins and shape[at] > 1]
    if len(candidates) != 1:
        remedy = f"Name that axis {wanted} with --axes." if len(axes) > 2 else "Give a stack."
        raise InputError(f"{reason}, but the axes are {axes} (shape {shape}). {remedy}")
    at = candidates[0]
    guess = axes[:at] + wanted + axes[at + 1 :]
    note = (
        f"The file's axes are {axes}; its {shape[at]} planes were taken as "
        f"{'time points' if wanted == 'T' else 'a z-stack'} ({guess}). If they are not, the result "
        f"is wrong; if they are, --axes {guess} says so."
    )
    return replace(relabelled(stack, guess), notes=(*stack.notes, note))
