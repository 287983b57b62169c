"""The controls for the estimator and its solver."""

from collections.abc import Sequence
from typing import Any

from napari_smre.gui.qt.controls import AUTOMATIC, Control, OptionControls, choice, set_value
from napari_smre.gui.qt.layout import ControlGrid
from napari_smre.jobs.deconvolution.planning.channel import ChannelPlan
from napari_smre.jobs.settings import DeconvolveSettings

_DEFAULTS = DeconvolveSettings()
_PAPER = DeconvolveSettings(detail=0, regularizer="tv")
_TESTS = ("confidence", "projection")


class SolverForm(ControlGrid):
    """The choice of estimator, and the solver's options."""

    def __init__(self) -> None:
        self.method = choice(
            "Method",
            "Sharp follows the data as closely as its noise allows. Conservative is the paper's "
            "estimator: the simplest image that passes the noise tests, and much smoother.",
            {"Sharp (default)": False, "Conservative (paper)": True},
        )
        self.options = OptionControls(DeconvolveSettings, skip=("psf", "axes", "noise"))
        tests = (self.options[name] for name in _TESTS)
        super().__init__(self.method, *tests, *self.options.others("saturation", *_TESTS))
        self.method.changed.connect(self._apply_method)
        self.options["detail"].changed.connect(self._name_method)
        self.options["detail"].changed.connect(self._name_regularizer)
        self.changed.connect(self._arrange)
        self._found: str | None = None
        self._withheld: dict[str, bool] = {}
        self._arrange()

    def defaults(self) -> dict[Control, Any]:
        """Where the controls start for another layer. The method holds for all layers."""
        self._found, conservative = None, self.method.value
        regularizer = self.options["regularizer"]
        return {
            regularizer: regularizer.value if conservative else None,
            self.options["detail"]: "0" if conservative else "",
            self.options["psf_error"]: "",
            self.options["saturation"]: "",
            self.options["correct_planes"]: True,
            self.options["temporal"]: False,
        }

    def offer(self, deconvolving: bool, over_time: bool) -> None:
        """Show the options that suit the task and the image."""
        offered = {"temporal": deconvolving and over_time, "uncertainty": deconvolving}
        self._withheld = {name: False for name in offered if not offered[name]}
        for name, shown in offered.items():
            self.reveal(shown, self.options[name])

    def read(self) -> dict[str, Any]:
        """The checked values. Those that are not on offer are off."""
        return self.options.read() | self._withheld

    def of_method(self) -> list[Control]:
        """The controls whose present values say no more than the method does."""
        detail, regularizer = self.options["detail"], self.options["regularizer"]
        plain = {detail: detail.value in ("", "0")}
        plain[regularizer] = self.method.value or regularizer.value is None
        return [control for control in plain if plain[control]]

    def show_found(self, channels: Sequence[ChannelPlan]) -> None:
        """Show the detail that was chosen from the data."""
        details = ", ".join(f"{each.settings.detail or 0:.3g}" for each in channels)
        detail = self.options["detail"].native
        detail.setPlaceholderText(f"{AUTOMATIC} ({details})" if details else AUTOMATIC)
        if channels:
            self._found = channels[0].settings.regularizer

    def _name_regularizer(self) -> None:
        """A detail is typed against the one shown, whose scale is that of its regulariser."""
        regularizer = self.options["regularizer"]
        if regularizer.value is None and self.options["detail"].value.strip():
            regularizer.value = self._found or DeconvolveSettings(detail=1).regularizer

    def _conservative(self) -> bool:
        return self.options["detail"].value.strip() in ("0", "0.0")

    def _apply_method(self, conservative: bool) -> None:
        if conservative != self._conservative():
            for name in ("detail", "regularizer", *_TESTS):
                set_value(self.options[name], (_PAPER if conservative else _DEFAULTS)[name])

    def _name_method(self) -> None:
        self.method.value = self._conservative()

    def _arrange(self) -> None:
        confidence, projection = (self.options[name] for name in _TESTS)
        # Loaded values stay in sight, since the sharp estimator uses the tests too.
        usual = confidence.value == str(_DEFAULTS.confidence)
        usual &= projection.value == _DEFAULTS.projection
        self.reveal(self.method.value or not usual, confidence, projection)
        self.reveal(projection.value == "exact", self.options["max_edge"])
