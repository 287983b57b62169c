"""Count what happened in a deconvolution, and say it in a user's words."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

from napari_smre.compiling import fault, uncompiled
from napari_smre.jobs.deconvolution.planning.channel import ChannelPlan
from napari_smre.jobs.deconvolution.planning.plan import Plan, named
from napari_smre.notices import Notice
from napari_smre.solver.stopping import PASSING_RATIO

ON_MAPS = ("unexplained", "hot-pixels", "invalid-pixels")
"""The codes of the warnings whose pixels a map shows."""
_NOTABLE_UNEXPLAINED = 1e-3
_NOTABLE_OUTLIERS = 1e-4
_MANY_OUTLIERS = 0.01
_TOO_WIDE = 1.2
_NARROW = 0.9
"""How blurred an image looks, over the PSF's width. Under a right PSF it is about 1 or more."""
_BRIGHT = 15
"""With a lower `Estimator.height`, a camera's pattern can make an image look narrow."""
_LIGHT_MISSED, _LIGHT_OUTSIDE = 0.05, 0.1
"""The shares of the light by which the result, blurred again, may miss the data."""
_CHECK_OPTICS = (
    " For a z-stack, also check the modality (widefield or confocal) and the optics, and that the "
    "stack was not deconvolved before."
)
_LARGEST = ("iterations", "worst_ratio", "excess_detail", "fell_back", "flicker", "bleaching")


@dataclass(frozen=True, kw_only=True)
class Tally:
    """Plain numbers on one or more solved images. `a + b` covers both.

    Interrupted jobs store the fields by name.
    """

    images: int = 0
    blank: int = 0
    unconverged: int = 0
    pixels: int = 0
    invalid: int = 0
    user_masked: int = 0
    saturated: int = 0
    outliers: int = 0
    unexplained: int = 0
    iterations: int = 0
    worst_ratio: float = 0.0
    excess_detail: float = 0.0
    lost: tuple[int, ...] = ()
    flicker: float = 0.0
    bleaching: float = 0.0
    """These three are the worst of the stacks' `PlaneLight`."""
    light: float = 0.0
    """The data's, in counts above the dark level."""
    misfit: float = 0.0
    """The light that the fit has more than the data, beyond chance."""
    outside: float = 0.0
    """What the fit takes from planes beyond the stack, more than if the end planes went on."""
    worst_plane: float = 0.0
    """The misfit of the worst plane, as a share of its light."""
    fell_back: bool = False
    """Whether the CPU took over from a GPU that ran out of memory."""
    backend: str = ""
    history: tuple[tuple[int, float, float], ...] = ()
    """The first image's; see `solver.stopping.Solution`."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "history", tuple(map(tuple, self.history)))
        object.__setattr__(self, "lost", tuple(sorted(set(self.lost))))

    def __add__(self, other: Tally) -> Tally:
        merged: dict[str, Any] = {}
        for name in (each.name for each in fields(self)):
            ours, theirs = getattr(self, name), getattr(other, name)
            if name in (*_LARGEST, "worst_plane"):
                merged[name] = max(ours, theirs)
            else:
                merged[name] = ours or theirs if name in ("backend", "history") else ours + theirs
        return Tally(**merged)


def percent(share: float) -> str:
    """A share to two digits, such as "0.74%" or "300%"."""
    return f"{float(f'{100 * share:.2g}'):g}%"


def _pixels(count: int, tally: Tally) -> str:
    share = f" ({percent(count / tally.pixels)})" if count > 1e-3 * tally.pixels else ""
    return f"{count:,} {'pixel' if count == 1 else 'pixels'}{share}"


def _gave_up(tally: Tally) -> str:
    which = f" on {tally.unconverged} of {tally.images} images" if tally.images > 1 else ""
    return f"after {tally.iterations} iterations{which}"


def outcome_sentence(tally: Tally, tiles: int = 1) -> str:
    """Converged or not, what was masked and what is unexplained."""
    if tally.unconverged:
        parts = [f"Not converged {_gave_up(tally)}."]
    else:
        count = f"at most {tally.iterations}" if tally.images > 1 else tally.iterations
        parts = [f"Converged in {count} iterations."]
    kinds = {
        "without a value": tally.invalid,
        "masked": tally.user_masked,
        "saturated": tally.saturated,
        "hot or dead": tally.outliers,
    }
    if ignored := [f"{_pixels(count, tally)} {kind}" for kind, count in kinds.items() if count]:
        parts.append(f"Filled in: {', '.join(ignored)}.")
    if tally.unexplained:
        parts.append(f"Unexplained: {_pixels(tally.unexplained, tally)}.")
    elif not tally.unconverged and tally.worst_ratio <= PASSING_RATIO:
        parts.append("What is left over passes for noise at every scale tested.")
    if tiles > 1:
        parts.append(f"Solved in {tiles} tiles.")
    return " ".join(parts)


def outcome_warnings(plan: ChannelPlan, tally: Tally) -> list[Notice]:
    """What the user should know of one channel's result: the cause, and what to try."""
    warnings = []
    if tally.unexplained > _NOTABLE_UNEXPLAINED * tally.pixels:
        optics = _CHECK_OPTICS if plan.psf.kernel.ndim == 3 and not plan.noise_too_low else ""
        warnings.append(
            Notice(
                "unexplained",
                f"The model could not explain {_pixels(tally.unexplained, tally)}; trust neither "
                "detail nor brightness there (see the unexplained map). "
                f"{_likely_cause(plan, tally)}{optics}",
            )
        )
    elif _psf_too_wide(plan, tally):
        warnings.append(
            Notice(
                "psf-too-wide",
                "The data hold finer detail than this PSF lets through, so the PSF is probably too "
                "wide. That draws false rims and breaks lines into beads. Try a narrower one.",
            )
        )
    warnings += [*_light_warnings(tally), *_plane_warnings(plan, tally)]
    if tally.unconverged:
        warnings.append(
            Notice(
                "not-converged",
                f"The solver had not converged {_gave_up(tally)}.",
                "Raise max_iterations, and check the PSF and the noise.",
            )
        )
    if tally.saturated:
        warnings.append(
            Notice(
                "saturated",
                f"The image is saturated at {plan.settings.saturation:g} counts in "
                f"{_pixels(tally.saturated, tally)}, so the brightness there is a guess. Record "
                "with less light or a shorter exposure.",
            )
        )
    if tally.outliers > _NOTABLE_OUTLIERS * tally.pixels + 2:
        many = tally.outliers > _MANY_OUTLIERS * tally.pixels
        advice = "So many suggest too wide a PSF or too low a noise: check both."
        warnings.append(
            Notice(
                "hot-pixels",
                "Hot or dead pixels, sharper than the PSF allows, were ignored and filled in: "
                f"{_pixels(tally.outliers, tally)}. {advice if many else 'See the masked map.'}",
            )
        )
    if tally.invalid:
        warnings.append(
            Notice(
                "invalid-pixels",
                "NaN, infinite or blanked values were filled in from their surroundings: "
                f"{_pixels(tally.invalid, tally)}. The result is a guess there; see the masked "
                "map.",
            )
        )
    if tally.blank and not plan.blank:
        warnings.append(
            Notice(
                "blank-images",
                f"{tally.blank} of {tally.images} images are blank and were left so. Check the "
                "source.",
            )
        )
    if tally.backend == "reference" or fault():
        warnings.append(uncompiled())
    if tally.fell_back:
        warnings.append(
            Notice(
                "gpu-out-of-memory",
                "The GPU ran out of memory, so the CPU took over. Close other programs that use "
                "it, or work in smaller tiles.",
            )
        )
    return warnings


def _light_warnings(tally: Tally) -> list[Notice]:
    if tally.light <= 0:
        return []
    advice = (
        "Do not compare brightness in it. Check the axes, the PSF and the camera's offset, and "
        "whether the sample bleached."
    )
    if abs(share := tally.misfit / tally.light) > _LIGHT_MISSED:
        return [
            Notice(
                "light-not-kept",
                f"Blurred again, the result holds {1 + share:.0%} of the data's light. {advice}",
            )
        ]
    if tally.worst_plane > _LIGHT_MISSED:
        return [
            Notice(
                "light-not-kept",
                "Blurred again, the result misses the data's light by up to "
                f"{tally.worst_plane:.0%} in single planes. {advice}",
            )
        ]
    if abs(share := tally.outside / tally.light) > _LIGHT_OUTSIDE:
        return [
            Notice(
                "light-beyond-stack",
                f"Blurred again, the result holds {1 - share:.0%} of the data's light; the "
                "difference was put down to the sample beyond the first and last plane. Do not "
                "compare brightness in it. Check the axes, or record more planes above and below "
                "the sample.",
            )
        ]
    return []


def _plane_warnings(plan: ChannelPlan, tally: Tally) -> list[Notice]:
    warnings, found = [], []
    if lost := tally.lost:
        which = ", ".join(map(str, lost[:8])) + (" and more" if len(lost) > 8 else "")
        warnings.append(
            Notice(
                "lost-planes",
                f"Black planes beside bright ones were taken as lost and filled in: {which}, "
                "counting from 0. The result is a guess there. Check the file, or crop them off.",
            )
        )
    if tally.flicker:
        found.append(f"flicker of up to {percent(tally.flicker)} from plane to plane")
    if tally.bleaching:
        found.append(f"bleaching of {tally.bleaching:.0%} from one end of the stack to the other")
    if found and plan.settings.correct_planes:
        warnings.append(
            Notice(
                "planes-corrected",
                f"The planes were corrected for {' and '.join(found)}.",
                "To leave them as recorded, give correct_planes=False.",
            )
        )
    elif found:
        warnings.append(
            Notice(
                "planes-uneven",
                f"The planes show {' and '.join(found)}. That was not corrected, and may draw "
                "false layers.",
                "To even them out, give correct_planes=True.",
            )
        )
    return warnings


def channel_warnings(plan: Plan, tallies: list[Tally]) -> list[Notice]:
    """Every channel's `outcome_warnings`, each under its channel's number."""
    return [
        named(text, channel, len(tallies))
        for channel, (own, tally) in enumerate(zip(plan.channels, tallies, strict=True))
        for text in outcome_warnings(own, tally)
    ]


def _psf_too_wide(plan: ChannelPlan, tally: Tally) -> bool:
    left_over, width = tally.excess_detail > _TOO_WIDE, plan.apparent_width
    if not plan.settings.psf_error or width is None or plan.psf.kernel.ndim == 3:
        return left_over
    # An allowance for the PSF's error leaves some detail in the residual even under a right PSF.
    return width < _NARROW and (left_over or plan.estimator.height > _BRIGHT)


def _likely_cause(plan: ChannelPlan, tally: Tally) -> str:
    if plan.noise_too_low:
        return "The likely cause is that the noise is given too low."
    if plan.calibration and plan.calibration.processed:
        return (
            "The likely cause is that the data are already denoised or interpolated, or the PSF "
            "too wide. Use the raw data, and check the PSF."
        )
    if _psf_too_wide(plan, tally):
        return "The likely cause is that the PSF is too wide. Try a narrower one."
    return (
        "Specks in that map are hot or noisy pixels, and strips are processed borders: mask them. "
        "If it covers the sample, the PSF is too wide or the noise too low."
    )
