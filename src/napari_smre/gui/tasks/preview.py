"""The visible part of the current plane, reconstructed in place."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from magicgui.widgets import CheckBox
from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_smre.errors import InputError
from napari_smre.gui.forms.inputs import Inputs
from napari_smre.gui.forms.request import Request, Task
from napari_smre.gui.qt.controls import Note, tip
from napari_smre.gui.qt.worker import Job, Runner, delayed
from napari_smre.gui.tasks.estimates import Estimates
from napari_smre.gui.viewer.placement import current_index, placement, shows_planes, visible_window
from napari_smre.gui.viewer.shown_plane import contrast
from napari_smre.gui.viewer.view import add_quietly, cover, remove_quietly
from napari_smre.jobs.axes import Index
from napari_smre.jobs.deconvolution.batches import Solved
from napari_smre.jobs.deconvolution.pieces import cut_pieces, piece_steps
from napari_smre.jobs.deconvolution.planning.channel import ChannelPlan
from napari_smre.jobs.deconvolution.planning.plan import Plan
from napari_smre.jobs.deconvolution.tiles import Tile, around
from napari_smre.jobs.deconvolution.uncertainty import without_errors
from napari_smre.progress import Progress, Steps, mapped

Window = tuple[slice, slice]

LARGEST_SIDE = {2: 512, 3: 128}
"""The longest side that is previewed, by the number of axes that the PSF covers."""
_VOXELS, _SMALLEST_SIDE = 400_000, 48
"""A 3D preview solves about so many voxels."""
_WIDEFIELD_ITERATIONS = 68
_FIRST_SHOWN = 8
"""Earlier iterations look like the data."""
_APPROXIMATE = " It is approximate: Run goes on longer, and takes in haze from further away."
_HELP = "Deconvolve what is on screen, in place, whenever a setting, the view or the frame changes."


def preview_steps(request: Request, plan: Plan, window: Window) -> Steps[np.ndarray]:
    """The reconstruction of `window` at the sliders, stacked if the channels are layers."""
    plan, layout = without_errors(plan), plan.layout
    at, data = request.index, request.source.data
    tile = _tile(plan, [*(slice(at[z], at[z] + 1) for z in layout.spatial[:-2]), *window])
    images, shape = request.across_channels(at), [span.stop - span.start for span in window]
    if request.rgb:
        images = [(*each, colour) for each in images for colour in range(layout.shape[-1])]
    # A channel that has not been begun shows as it was recorded.
    planes = [layout.read(data, layout.within(each, tile.core)).reshape(shape) for each in images]
    finished = iterations = 0

    def merged() -> np.ndarray:
        pixels = np.array(planes, np.float32)
        if request.rgb:
            pixels = np.moveaxis(pixels.reshape(-1, layout.shape[-1], *shape), 1, -1)
        return pixels[0] if request.split is None else pixels

    def sink(_: Index, solved: Solved) -> None:
        nonlocal finished, iterations
        planes[finished], finished, iterations = solved.image.reshape(shape), finished + 1, 0

    def so_far(picture: Callable[[], np.ndarray]) -> np.ndarray:
        planes[finished] = picture().reshape(shape)
        return merged()

    def shown(progress: Progress) -> Progress:
        nonlocal iterations
        iterations += 1
        if progress.picture and not progress.final and iterations > _FIRST_SHOWN:
            return replace(progress, picture=partial(so_far, progress.picture))
        return replace(progress, picture=None)

    pieces = cut_pieces(layout, images, 1, [tile])
    yield from mapped(piece_steps(data, request.ignored(), _shortened(plan), pieces, sink), shown)
    return merged()


def _shortened(plan: Plan) -> Plan:
    """Widefield channels stop early, and without the tests, which the missing haze would fail."""

    def short(channel: ChannelPlan) -> ChannelPlan:
        limit = min(channel.settings.max_iterations, _WIDEFIELD_ITERATIONS)
        settings = replace(channel.settings, max_iterations=limit)
        # Without `detail`, the tests are all that holds the estimate to the data.
        return replace(channel, settings=settings, tests=False) if settings.detail else channel

    channels = tuple(short(each) if each.widefield else each for each in plan.channels)
    return replace(plan, channels=channels)


def _margins(plan: Plan) -> list[int]:
    """In 3D, a third of a tile's: about as far as the PSF reaches."""
    halos = zip(*(each.halo for each in plan.channels), strict=True)
    return [-(-max(each) // 3) for each in halos]


def _tile(plan: Plan, core: Sequence[slice]) -> Tile:
    if len(core) == 2:
        return around(plan, core)
    spans = zip(core, _margins(plan), plan.layout.image_shape, strict=True)
    return Tile(
        tuple(core), tuple(slice(max(c.start - m, 0), min(c.stop + m, n)) for c, m, n in spans)
    )


def _longest_side(plan: Plan) -> int:
    """Of the window. In 3D it is smaller the more planes and channels have to be solved."""
    layout = plan.layout
    if len(layout.spatial) == 2:
        return LARGEST_SIDE[2]
    along, across, _ = _margins(plan)
    planes = min(2 * along + 1, layout.image_shape[0]) * layout.channels
    return int(np.clip(math.sqrt(_VOXELS / planes) - 2 * across, _SMALLEST_SIDE, LARGEST_SIDE[3]))


def _middle(span: slice, longest: int) -> slice:
    start = max(span.start, (span.start + span.stop - longest) // 2)
    return slice(start, min(span.stop, start + longest))


def _within(inner: Window, outer: Window) -> bool:
    return all(o.start <= i.start and i.stop <= o.stop for i, o in zip(inner, outer, strict=True))


class Preview:
    """A switch, and the layers that it adds."""

    def __init__(
        self, viewer: ViewerModel, inputs: Inputs, estimates: Estimates, began: Callable[[], object]
    ) -> None:
        self._viewer, self._inputs, self._estimates, self._began = viewer, inputs, estimates, began
        self.switch, self.note = CheckBox(text="Preview", tooltip=tip(_HELP)), Note()
        self.runner, self.timer = Runner(), delayed(self.note, self._start)
        self._off = delayed(self.note, lambda: setattr(self.switch, "value", False))
        self.layers: list[Image] = []
        self._sources: list[Image] = []
        self._own_contrast = False
        self._showing: tuple[tuple[int, ...], Window] | None = None
        self.switch.changed.connect(self._switched)
        estimates.changed.connect(self.renew)

    @property
    def busy(self) -> bool:
        """Whether a picture is still to come."""
        return self.timer.isActive() or self._off.isActive() or self.runner.busy

    def arrange(self, request: Request | None, refusal: str | None) -> None:
        """Offer the switch, unless there is a `refusal` or `request` cannot be previewed."""
        if request is not None and not refusal:
            if request.task is not Task.DECONVOLVE:
                refusal = "Only deconvolution has a preview."
            elif not (request.flat and shows_planes(self._viewer)):
                refusal = "The preview needs Y and X on screen, in 2D."
            if refusal:
                self.switch.value = False
        self.switch.enabled = self.switch.value or not refusal
        self.switch.tooltip = tip(refusal or _HELP)

    def renew(self) -> None:
        """Drop a picture that is no longer true, and make another."""
        if self.switch.value:
            self.runner.drop()
            self._showing = None
            for layer in self.layers:
                layer.opacity = 0
            self.timer.start(0)

    def follow_sliders(self) -> None:
        """Renew, if the sliders now show another plane."""
        if self._showing and self._showing[0][:-2] != self._inputs.index()[:-2]:
            self.renew()

    def follow_camera(self) -> None:
        """Cover what has come into view. The old picture is still true where it lies."""
        if self.switch.value:
            self.timer.start(100)

    def forget(self, layer: Layer) -> None:
        """Switch off when the preview or its source is deleted."""
        if layer not in (*self.layers, *self._sources):
            return
        self.runner.drop()
        self.timer.stop()
        # Later, since napari is in the middle of changing its list.
        self._off.start(0)

    def _switched(self, on: bool) -> None:
        if on:
            self._began()
            self.renew()
            return
        self.timer.stop()
        self.runner.drop()
        self._remove()
        self.note.say("")

    def _remove(self) -> None:
        for source in self._sources:
            source.events.contrast_limits.disconnect(self._match_contrast)
        layers, self.layers, self._sources, self._showing = self.layers, [], [], None
        for layer in layers:
            remove_quietly(self._viewer, layer)

    def _start(self) -> None:
        plan, source = self._estimates.plan, self._inputs.layer
        try:
            request = self._inputs.request()
        except InputError:
            source = None
        if plan is None or source is None:
            waiting = source is not None and not self._estimates.problem
            self.note.say("Preview: getting ready…" if waiting else "No preview yet.")
            return
        if self._inputs.layers != self._sources:
            self._remove()
            self._sources, self._own_contrast = self._inputs.layers, False
            for each in self._sources:
                each.events.contrast_limits.connect(self._match_contrast)
        seen, longest = visible_window(self._viewer, source), _longest_side(plan)
        visible = seen[source.ndim - 2], seen[source.ndim - 1]
        window = (_middle(visible[0], longest), _middle(visible[1], longest))
        if any(each.start >= each.stop for each in window):
            self.note.say("Preview: the image is out of view.")
        elif self._showing is None or not _within(window, self._showing[1]):
            self._solve(request, plan, window, window == visible)

    def _solve(self, request: Request, plan: Plan, window: Window, whole: bool) -> None:
        # After a pan, a finished picture is not replaced by an unfinished one.
        live = self._showing is None or not self.layers or self.layers[0].opacity == 0
        self._showing = request.index, window

        def report(progress: Progress) -> None:
            if progress.picture and live:
                self._draw(progress.picture(), window)

        def done(pixels: np.ndarray) -> None:
            self._draw(pixels, window)
            size = "{1} × {0} pixels".format(*(span.stop - span.start for span in window))
            rough = _APPROXIMATE if any(each.widefield for each in plan.channels) else ""
            self.note.say(f"Preview of {'' if whole else 'the middle '}{size}.{rough}")

        self.note.say("Preview: sharpening…")
        steps = preview_steps(request, plan, window)
        self.runner.start(Job(steps, done, lambda text: self.note.say(f"⚠ {text}"), report))

    def _draw(self, pixels: np.ndarray, window: Window) -> None:
        several = len(self._sources) > 1
        for number, source in enumerate(self._sources if self._showing else ()):
            own = pixels[number] if several else pixels
            corner = (*current_index(self._viewer, source)[:-2], window[0].start, window[1].start)
            place = placement(source, corner, ndim=2)
            # Sharpened peaks are brighter. Clipped at the source's white, they would look wide.
            low, high = source.contrast_limits
            high = high if self._own_contrast else max(high, (contrast(own) or (0, high))[1])
            if number == len(self.layers):
                name = f"SMRE preview C{number}" if several else "SMRE preview"
                self.layers.append(cover(source, own, name, place, first=not number))
                self.layers[-1].contrast_limits = low, high
                add_quietly(self._viewer, self.layers[-1])
                continue
            layer = self.layers[number]
            layer.data, layer.contrast_limits = own, (low, high)
            for name in ("scale", "translate", "rotate"):
                if not np.array_equal(getattr(layer, name), place[name]):
                    setattr(layer, name, place[name])
            layer.opacity = 1

    def _match_contrast(self) -> None:
        for layer, source in zip(self.layers, self._sources, strict=False):
            self._own_contrast = True
            layer.contrast_limits = source.contrast_limits
