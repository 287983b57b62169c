"""Plan a whole array: its axes, and each channel under its own settings."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from napari_smre.errors import InputError
from napari_smre.jobs.axes import Index, Layout, find_layout, guess_warnings
from napari_smre.jobs.deconvolution.planning.channel import ChannelPlan, channel_steps
from napari_smre.jobs.deconvolution.preparation.plane_light import PlaneLight
from napari_smre.jobs.settings import DeconvolveSettings
from napari_smre.notices import Notice, as_notice
from napari_smre.progress import Steps, part


@dataclass(frozen=True, kw_only=True)
class Plan:
    """How to solve a whole array."""

    layout: Layout
    channels: tuple[ChannelPlan, ...]
    settings: DeconvolveSettings
    """With nothing left open: planning again under these gives the same plan."""
    warnings: list[Notice]
    planes: dict[Index, PlaneLight] = field(default_factory=dict)
    """The light of each z-stack that has been measured for its tiles, by its place in the array."""


def plan_steps(
    image: Any, settings: DeconvolveSettings, mask: Any = None, earlier: Plan | None = None
) -> Steps[Plan]:
    """Plan from a bounded sample of `image`, which may be lazy. `mask` has the image's shape.

    Of an `earlier` plan under the same settings, each channel is kept whose sample is unchanged.
    """
    if image.dtype.kind not in "biuf":
        raise InputError(
            f"The image has type {image.dtype}, and only real numbers can be deconvolved. Pass "
            "the measured intensities."
        )
    layout = find_layout(image.shape, settings.axes, settings.psf)
    settings = replace(settings, regularizer=settings.regularizer or _regularizer(settings))
    _check_time(settings, layout)
    count, channels = layout.channels, []
    wanted = [channel_settings(settings, channel, count) for channel in range(count)]
    kept = dict(enumerate(earlier.channels)) if earlier and earlier.layout == layout else {}
    for channel, own in enumerate(wanted):
        steps = channel_steps(image, mask, layout, channel, own, kept.get(channel))
        try:
            channels.append((yield from part(steps, channel / count, (channel + 1) / count)))
        except InputError as error:
            raise InputError(named(as_notice(str(error)), channel, count)) from None
    if all(each.blank for each in channels):
        raise InputError("Every channel is blank. Check that it is the right image and mask.")
    warnings = [named(text, n, count) for n, each in enumerate(channels) for text in each.warnings]
    if settings.axes is None:
        warnings = guess_warnings(layout) + warnings
    resolved = replace(_merged([each.settings for each in channels]), axes=layout.axes)
    return Plan(layout=layout, channels=tuple(channels), settings=resolved, warnings=warnings)


def _check_time(settings: DeconvolveSettings, layout: Layout) -> None:
    if settings.temporal and ("T" not in layout.axes or layout.shape[layout.axes.index("T")] < 2):
        raise InputError(
            f"temporal needs a time-lapse, and this image has the axes {layout.axes} and the shape "
            f"{layout.shape}. Name the time axis T, or switch temporal off."
        )


def named(sentence: Notice, channel: int, channels: int) -> Notice:
    """`sentence` under its channel's number, if there are several."""
    return sentence.prefixed(f"Channel {channel}: ") if channels > 1 else sentence


def channel_settings(
    settings: DeconvolveSettings, channel: int, channels: int
) -> DeconvolveSettings:
    """The settings of one channel. One that a `{channel: value}` leaves out gets the default."""
    own: dict[str, Any] = {}
    for name in settings:
        if isinstance(values := settings[name], Mapping):
            if set(values) - set(range(channels)) or (name == "psf" and len(values) < channels):
                raise InputError(
                    f"{name} is given for the channels {list(values)}, but the image has "
                    f"{list(range(channels))}. Give one for each, and check the axes."
                )
            own[name] = values.get(channel, settings.options()[name].default)
    return replace(settings, **own)


def _merged(channels: list[DeconvolveSettings]) -> DeconvolveSettings:
    differing: dict[str, Any] = {}
    for name, described in DeconvolveSettings.options().items():
        if described.per_channel and any(each[name] is not channels[0][name] for each in channels):
            values = enumerate(each[name] for each in channels)
            differing[name] = {channel: value for channel, value in values if value is not None}
    return replace(channels[0], **differing)


def _regularizer(settings: DeconvolveSettings) -> str:
    """The default. It is scaled by the light, of which signed data say nothing."""
    return "oriented-hessian" if settings.nonnegative else "hessian"
