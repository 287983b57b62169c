"""The one loop: read a piece, solve it under the plan, and hand its core to a sink.

The function, the command, SOFI, the preview and the widget differ in their pieces and their sink.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from napari_smre.backends.protocol import DeviceMemoryError
from napari_smre.backends.select import choose_backend
from napari_smre.jobs.axes import Index, Layout
from napari_smre.jobs.deconvolution.batches import STAGE, Picture, Solved
from napari_smre.jobs.deconvolution.checks.diagnosis import Tally
from napari_smre.jobs.deconvolution.planning.channel import ChannelPlan
from napari_smre.jobs.deconvolution.planning.plan import Plan
from napari_smre.jobs.deconvolution.preparation.masking import Frame, examined, plane_light_steps
from napari_smre.jobs.deconvolution.solve import solve_steps
from napari_smre.jobs.deconvolution.temporal.sharing import shared_frames
from napari_smre.jobs.deconvolution.tiles import Tile, halves, whole
from napari_smre.jobs.settings import DeconvolveSettings
from napari_smre.progress import Progress, Steps, part

Sink = Callable[[Index, Solved], object]
"""Takes one image's core, in the array's order of axes, and the index at which it belongs."""

_FOR_TIME = 4
"""A piece of a time-lapse is so many times as long, since its neighbours are read with it."""


def map_types(settings: DeconvolveSettings) -> dict[str, type]:
    """The arrays that `Solved` holds under these settings, with their types."""
    types = {"image": np.float32, "residual": np.float32, "unexplained": bool, "masked": bool}
    return types | ({"standard_error": np.float32} if settings.uncertainty else {})


def map_bytes(settings: DeconvolveSettings) -> int:
    """What they take for each pixel."""
    return sum(np.dtype(each).itemsize for each in map_types(settings).values())


class Piece(NamedTuple):
    """The same tile of some images of one channel, which are read and solved together."""

    images: list[Index]
    tile: Tile


def cut_pieces(
    layout: Layout, images: Iterable[Index], size: int, tiles: Sequence[Tile] = ()
) -> list[Piece]:
    """Each tile of each group of `size` images. Interrupted jobs rely on this order."""
    channels = (list(own) for _, own in groupby(images, layout.channel))
    groups = (own[start : start + size] for own in channels for start in range(0, len(own), size))
    return [Piece(group, tile) for group in groups for tile in tiles or [whole(layout)]]


def images_at_once(plan: Plan, pixels: int = 1 << 21) -> int:
    """As many images as hold so many `pixels`, or as fill a batch of the back end."""
    # A cluster's workers may have a GPU that this computer lacks.
    backend = choose_backend(plan.settings.backend.replace("cuda", "auto"))
    pixels *= _FOR_TIME if plan.settings.temporal else 1
    return max(1, max(pixels, backend.batch_pixels) // math.prod(plan.layout.image_shape))


def array_sink(arrays: dict[str, Any]) -> Sink:
    """Fills `arrays`, which are named as in `map_types`."""

    def store(index: Index, solved: Solved) -> None:
        for name, array in arrays.items():
            array[index] = getattr(solved, name)

    return store


def piece_steps(
    data: Any, mask: Any, plan: Plan, pieces: Sequence[Piece], sink: Sink
) -> Steps[list[Tally]]:
    """Solve `pieces` of `data`, and return each one's tally. `mask` is None or has its shape."""
    layout, tallies = plan.layout, []
    done, total = 0, sum(len(piece.images) for piece in pieces)

    def report(piece: Piece, fraction: float, picture: Picture | None) -> Progress:
        fraction = (done + fraction * len(piece.images)) / total
        if picture is None:
            return Progress(STAGE, fraction)
        region = layout.within(piece.images[0], piece.tile.core)
        return Progress(STAGE, fraction, region, lambda: layout.stored(picture()[piece.tile.inner]))

    for piece in pieces:
        images, tile = piece
        start, stop = done / total, (done + len(images)) / total
        solving = yield from part(_prepared(data, mask, plan, piece), start, start)
        solving = partial(solving, report=partial(report, piece))
        try:
            solved = yield from solving(divisible=partial(halves, plan, tile))
        except DeviceMemoryError:
            tiled = yield from part(_in_smaller_tiles(data, mask, plan, piece), start, stop)
            solved = tiled or (yield from solving())
        tallies.append(solved.tally)
        done += len(images)
        for number, index in enumerate(images):
            arrays = {name: getattr(solved, name) for name in map_types(plan.settings)}
            cores = {k: layout.stored(each[number][tile.inner]) for k, each in arrays.items()}
            region = layout.within(index, tile.core)
            sink(region, Solved(**cores, tallies=[solved.tallies[number]]))
            yield Progress(STAGE, done / total, region, cores["image"].view, final=True)
    return tallies


def channel_tallies(plan: Plan, pieces: Sequence[Piece], tallies: Sequence[Tally]) -> list[Tally]:
    """Each channel's sum of the pieces' `tallies`, in which an image's tiles count as one."""
    sums = [Tally() for _ in plan.channels]
    for images, own in groupby(zip(pieces, tallies, strict=True), lambda pair: pair[0].images):
        tally = sum((each for _, each in own), Tally())
        if tally.images > len(images):
            tally = _as_one_image(tally)
        sums[plan.layout.channel(images[0])] += tally
    return sums


def _as_one_image(tiles: Tally) -> Tally:
    blank, unconverged = int(tiles.blank == tiles.images), min(tiles.unconverged, 1)
    return replace(tiles, images=1, blank=blank, unconverged=unconverged)


def _channel_steps(data: Any, mask: Any, plan: Plan, piece: Piece) -> Steps[ChannelPlan]:
    """The plan of a piece. A tile of a volume takes the light of its planes from the whole."""
    (index, *_), tile = piece
    channel = plan.channels[plan.layout.channel(index)]
    if tile == whole(plan.layout) or len(plan.layout.spatial) != 3:
        return channel
    planes = yield from plane_light_steps(data, mask, plan, index)
    return replace(channel, planes=planes.within(tile.window[0]))


def _prepared(data: Any, mask: Any, plan: Plan, piece: Piece) -> Steps[partial[Steps[Solved]]]:
    """`solve_steps` on the piece's pixels."""
    layout = plan.layout

    def ignored(own: Piece) -> np.ndarray | None:
        return None if mask is None else _read(layout, mask, own)

    def frame_steps(index: Index) -> Steps[Frame]:
        own = Piece([index], piece.tile)
        channel, masks = (yield from _channel_steps(data, mask, plan, own)), ignored(own)
        pixels = _read(layout, data, own)[0]
        return examined(pixels, channel, None if masks is None else masks[0], None)

    channel = yield from _channel_steps(data, mask, plan, piece)
    solving = partial(solve_steps, plan=channel, core=piece.tile.inner)
    if channel.settings.temporal and not channel.blank:
        frames = yield from shared_frames(frame_steps, piece.images, layout, channel)
        return partial(solving, frames)
    return partial(solving, _read(layout, data, piece), mask=ignored(piece))


def _in_smaller_tiles(data: Any, mask: Any, plan: Plan, piece: Piece) -> Steps[Solved | None]:
    """Halve a tile until it fits the GPU. Return None if it never does."""
    images, tile = piece
    shape = (len(images), *tile.shape)
    maps: dict[str, Any] = {
        name: np.zeros(shape, dtype) for name, dtype in map_types(plan.settings).items()
    }
    waiting = [(number, each) for number in range(len(images)) for each in halves(plan, tile)]
    tallies, done, share = [Tally()] * len(images), 0.0, 1 / maps["image"][:, *tile.inner].size
    while waiting:
        number, small = waiting.pop(0)
        own, place = Piece([images[number]], small), Tile(small.core, tile.window).inner
        until = done + share * maps["image"][number][place].size
        solving = yield from part(_prepared(data, mask, plan, own), done, done)
        try:
            solved = yield from part(solving(divisible=lambda: True), done, until)
        except DeviceMemoryError:
            if not (smaller := halves(plan, small)):
                return None
            waiting[:0] = [(number, each) for each in smaller]
            continue
        for name, array in maps.items():
            array[number][place] = getattr(solved, name)[0][small.inner]
        tallies[number], done = tallies[number] + solved.tally, until
    return Solved(**maps, tallies=list(map(_as_one_image, tallies)))


def _read(layout: Layout, data: Any, piece: Piece) -> np.ndarray:
    images = [layout.read(data, layout.within(index, piece.tile.window)) for index in piece.images]
    return np.stack(images) if len(images) > 1 else images[0][None]
