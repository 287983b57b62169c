"""The controls for the noise model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from superqt.utils import signals_blocked

from napari_smre.errors import InputError
from napari_smre.gui.qt.controls import BY_CHANNEL, Control, Entry, choice
from napari_smre.gui.qt.layout import ControlGrid
from napari_smre.imaging.noise.camera import CameraNoise, as_camera_noise
from napari_smre.jobs.deconvolution.checks.diagnosis import percent
from napari_smre.jobs.deconvolution.planning.channel import ChannelPlan
from napari_smre.jobs.deconvolution.planning.levels import sigma_at
from napari_smre.jobs.settings import DeconvolveSettings

_OPTION = DeconvolveSettings.options()["noise"]
_KINDS = {"Estimate it": "estimate", "Type it in": "typed"}
_NUMBERS = {
    "gain": ("Gain", "Counts per photon. 0 for noise that does not grow with the signal."),
    "offset": ("Offset", "Counts with no light."),
    "read_noise": ("Read noise", "Standard deviation with no light, in counts."),
}


def noise_in_words(channel: ChannelPlan) -> str:
    """What the noise means for the image."""
    noise, levels = channel.noise, channel.levels
    dark, bright = (sigma_at(level, noise) for level in (levels.background, levels.peak))
    counts = np.format_float_positional(dark, 2, fractional=False, trim="-")
    words, rise = f"±{counts} counts in the background", levels.peak - levels.background
    return f"{words}, ±{percent(bright / rise)} in the brightest parts" if rise > bright else words


class NoiseForm(ControlGrid):
    """Estimated noise, or typed values that start from the estimate."""

    def __init__(self) -> None:
        self.kind = choice(_OPTION.label, _OPTION.help, _KINDS)
        self._numbers = {
            name: Entry(label, help + BY_CHANNEL, "0") for name, (label, help) in _NUMBERS.items()
        }
        self.correlation = Entry(
            "Correlation y, x", "How much noise neighbouring pixels share along y and x.", "0, 0"
        )
        self._entries = {**self._numbers, "correlation": self.correlation}
        self._loaded: Any = None
        super().__init__(self.kind, *self._entries.values())
        self.kind.changed.connect(self._arrange)
        self._arrange()

    def value(self) -> Any:
        """The `noise` setting."""
        if self.kind.value != "typed":
            return self._loaded if self.kind.value == "loaded" else None
        numbers = {name: entry.numbers() or (0,) for name, entry in self._numbers.items()}
        count = max(map(len, numbers.values()))
        if any(len(each) not in (1, count) for each in numbers.values()):
            raise InputError("Type one gain, offset and read noise, or one for each channel.")
        noises = {
            n: CameraNoise(
                **{name: each[n % len(each)] for name, each in numbers.items()},
                correlation=self.correlation.parsed() or (0, 0),
            )
            for n in range(count)
        }
        return noises if count > 1 else noises[0]

    @property
    def controls(self) -> list[Control]:
        """All of them."""
        return [self.kind, *self._entries.values()]

    def load(self, noise: Any) -> None:
        """Show a `noise` setting."""
        if isinstance(noise, Mapping):
            self._loaded = noise
            self.kind.choices = [*_KINDS.items(), ("As loaded, per channel", "loaded")]
            self.kind.value = "loaded"
            return
        for name, entry in self._entries.items():
            entry.put(None if noise is None else getattr(as_camera_noise(noise), name))
        self.kind.value = "estimate" if noise is None else "typed"

    def suggest(self, found: Sequence[CameraNoise]) -> None:
        """Have each channel's estimate ready to be corrected."""
        if found and self.kind.value == "estimate":
            with signals_blocked(self):
                for name, entry in self._numbers.items():
                    entry.put(", ".join(f"{getattr(each, name):.5g}" for each in found))
                shared = np.mean([each.correlation for each in found], axis=0)
                self.correlation.put("{:.2g}, {:.2g}".format(*shared))

    def _arrange(self) -> None:
        self.reveal(self.kind.value == "typed", *self._entries.values())
