"""The pointwise steps of the data term, on rows `first` to `last` of flat arrays."""

import numpy as np

from napari_smre.backends.cpu.jit import inlined, kernel
from napari_smre.backends.problem import AT_CEILING, Field

f32 = np.float32


@inlined
def _pixels(row: int, width: int) -> range:
    # Loops that end with each row round alike however the rows are shared out.
    return range(np.uintp(row * width), np.uintp((row + 1) * width))


@inlined
def variance(level: f32, dark: f32, gain: f32) -> f32:
    """The noise's variance at a level of light."""
    return gain * max(level, f32(0)) + abs(dark)


@inlined
def _sigma(datum: f32, fit: f32, dark: f32, gain: f32) -> f32:
    """Dividing a residual by this gives the difference of the Anscombe transforms."""
    mean = f32(0.5) * (np.sqrt(variance(datum, dark, gain)) + np.sqrt(variance(fit, dark, gain)))
    return mean if dark > 0 else f32(0)


@inlined
def _kept(sigma: f32, stiffness: f32, load: f32, penalty: f32, ceiling: f32) -> f32:
    """The share of the proposed residual that the projection keeps: all of an ignored pixel's."""
    share = sigma * sigma * penalty / (stiffness + min(load, ceiling))
    return share if sigma > 0 else f32(1)


@kernel
def propose(
    field: Field,
    arrays: tuple[np.ndarray, np.ndarray, np.ndarray],
    constants: tuple[f32, f32, f32, f32],
    width: int,
    first: int,
    last: int,
) -> None:
    """See `Workspace.propose_residual`."""
    proposal, sigma, stiffness, load, penalty, ceiling = field
    (data, dark, fit), (gain, detail, relax, before) = arrays, constants
    carry = before / penalty
    for row in range(first, last):
        for i in _pixels(row, width):
            kept = _kept(sigma[i], stiffness[i], load[i], before, ceiling)
            memory = proposal[i] * (carry + (f32(1) - relax - carry) * kept)
            proposal[i] = relax * (data[i] - fit[i]) + memory
        for i in _pixels(row, width):
            s = _sigma(data[i], fit[i], dark[i], gain)
            # A weight that depended on the datum would lose half a photon a pixel.
            firm = s * s * (penalty + detail / variance(fit[i], dark[i], gain))
            sigma[i], stiffness[i] = s, firm if s > 0 else f32(1)


@kernel
def aim(
    field: Field, data: np.ndarray, target: np.ndarray, width: int, first: int, last: int
) -> None:
    """The fit that the x-step aims at, times the penalty."""
    proposal, sigma, stiffness, load, penalty, ceiling = field
    for row in range(first, last):
        for i in _pixels(row, width):
            kept = _kept(sigma[i], stiffness[i], load[i], penalty, ceiling)
            target[i] = penalty * (data[i] - proposal[i] * (kept + kept - f32(1)))


@kernel
def projected_squares(field: Field, squares: np.ndarray, width: int, first: int, last: int) -> None:
    """The squares of the projected residual; 0 where it is unexplained."""
    proposal, sigma, stiffness, load, penalty, ceiling = field
    for row in range(first, last):
        for i in _pixels(row, width):
            error = proposal[i] * sigma[i] * penalty / (stiffness[i] + load[i])
            squares[i] = error * error if load[i] < f32(AT_CEILING) * ceiling else f32(0)


@kernel
def residual_squares(
    arrays: tuple[np.ndarray, np.ndarray, np.ndarray],
    gain: f32,
    ceiling: f32,
    fit: np.ndarray,
    squares: np.ndarray,
    width: int,
    first: int,
    last: int,
) -> None:
    """Replace `fit` by the residual in noise units; square it where the load is below `ceiling`."""
    data, dark, load = arrays
    for row in range(first, last):
        for i in _pixels(row, width):
            s = _sigma(data[i], fit[i], dark[i], gain)
            error = (data[i] - fit[i]) / s if s > 0 else f32(0)
            fit[i] = error
            squares[i] = error * error if load[i] < f32(AT_CEILING) * ceiling else f32(0)


@kernel
def keep(
    estimate: np.ndarray,
    floor: f32,
    snapshot: np.ndarray,
    observed_width: int,
    changes: np.ndarray,
    width: int,
    first: int,
    last: int,
) -> None:
    """Refresh rows `first` to `last` of the snapshot, and sum each one's squared change."""
    for row in range(first, last):
        start, total = np.uintp(row * width), f32(0)
        for i in range(start, start + np.uintp(observed_width)):
            change = max(estimate[i], floor) - snapshot[i]
            total += change * change
        for i in _pixels(row, width):
            snapshot[i] = max(estimate[i], floor)
        changes[row] = total
