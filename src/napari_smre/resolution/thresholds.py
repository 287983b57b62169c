"""The thresholds of Fourier ring correlation. Light enough for a command's help."""

from __future__ import annotations

from typing import TYPE_CHECKING

from napari_smre.errors import InputError

if TYPE_CHECKING:
    import numpy as np

THRESHOLDS = ("1/7", "2-sigma", "3-sigma", "half-bit")


def threshold_curve(name: str, count: np.ndarray) -> np.ndarray:
    """The threshold for full rings of `count` Fourier coefficients."""
    if not isinstance(name, str) or name not in THRESHOLDS:
        raise InputError(f"threshold is {name!r}. Use one of {', '.join(map(repr, THRESHOLDS))}.")
    if name == "1/7":
        return 0 * count + 1 / 7
    root = count**0.5
    if name == "half-bit":
        return (0.2071 + 1.9102 / root) / (1.2071 + 0.9102 / root)
    return int(name[0]) * 2**0.5 / root
