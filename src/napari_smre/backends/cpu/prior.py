"""The kernels of the regulariser and the floor. Each takes a `State` and works on one band."""

from typing import Any

from napari_smre.backends.cpu.jit import inlined
from napari_smre.backends.cpu.lanes import Lanes, full, load, maximum, minimum, sqrt, store
from napari_smre.backends.cpu.rows import rows_of, vectors_of
from napari_smre.backends.cpu.state import Taps
from napari_smre.backends.problem import TAPS


@inlined
def difference(image: Any, i: int, taps: Taps, kind: int, k: int) -> Lanes:
    """Component `k` of D · image at the flat index `i`, in a row of this kind."""
    value = taps.weights[k, 0] * load(image, i + taps.ahead[kind, k, 0])
    for j in range(1, TAPS):
        value += taps.weights[k, j] * load(image, i + taps.ahead[kind, k, j])
    return value


def shrink(arguments: Any, band: int, _: int) -> None:
    """Update v of z = Dx and its mirror, on either the inner rows or the others.

    Inner rows can wait until their band is in cache for `pull`, since no other band needs them.
    """
    s, inner = arguments[0]
    rows, taps, relax, penalty = s.rows, s.taps, s.step[0].relax, s.step[0].regularizer
    carry = s.step[0].regularizer_before / penalty
    slope, twice = (1 - relax - carry) / 2, 2 / penalty
    for row in rows_of(band, rows):
        if taps.inner[row] != inner:
            continue
        kind = taps.kinds[row]
        for i in vectors_of(row, rows):
            for g in range(len(s.mirror)):
                kept, norm = carry + slope + slope * load(s.mirror, g * rows.size + i), full(1e-30)
                for k in range(g * taps.group, (g + 1) * taps.group):
                    value = relax * difference(s.estimate, i, taps, kind, k)
                    value += kept * load(s.v, k * rows.size + i)
                    store(s.v, k * rows.size + i, value)
                    norm += value * value
                cut = twice * load(s.weight, i) / sqrt(norm)
                store(s.mirror, g * rows.size + i, maximum(1 - cut, -1))
        first, last = row * rows.pitch + 1, row * rows.pitch + rows.width
        for images in (s.v, s.mirror):
            for k in range(len(images)):
                images[k, first - 1], images[k, last + 1] = images[k, last], images[k, first]


@inlined
def _lifted(value: Lanes, background: float, lift: float, floor: float) -> Lanes:
    """The proximal map of the push towards the background and of the floor."""
    return maximum(maximum(value, minimum(value + lift, background)), floor)


def pull(arguments: Any, band: int, _: int) -> None:
    """Update v of p = x, and replace x by `ρ (2 p - v) + ρ Dᵀ (2 z - v)`."""
    s = arguments[0]
    rows, taps, relax, penalty = s.rows, s.taps, s.step[0].relax, s.step[0].regularizer
    before, now = s.step[0].floor_penalty_before, s.step[0].floor_penalty
    background, push, floor = s.model[0].background, s.model[0].push, s.model[0].floor
    for row in rows_of(band, rows):
        kind = taps.kinds[row]
        for i in vectors_of(row, rows):
            pulled = full(0)
            for g in range(len(s.mirror)):
                for k in range(g * taps.group, (g + 1) * taps.group):
                    own = full(0)
                    for j in range(TAPS):
                        at = i + taps.behind[kind, k, j]
                        aimed = load(s.v, k * rows.size + at) * load(s.mirror, g * rows.size + at)
                        own += taps.weights[k, j] * aimed
                    pulled += own
            previous = load(s.v_floor, i)
            old = _lifted(previous, background, push / before, floor)
            value = relax * load(s.estimate, i) + (1 - relax) * old
            value += before / now * (previous - old)
            held = 2 * _lifted(value, background, push / now, floor) - value
            store(s.v_floor, i, value)
            store(s.estimate, i, now * held + penalty * pulled)
