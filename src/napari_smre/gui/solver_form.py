"""The controls for the estimator and its solver."""

from napari_smre.gui.controls import OptionControls, choice, write
from napari_smre.gui.layout import Rows
from napari_smre.jobs.settings import DeconvolveSettings

_DEFAULTS = DeconvolveSettings()
_PAPER = DeconvolveSettings(detail=0, regularizer="tv")
_TESTS = ("confidence", "projection")


class SolverForm(Rows):
    """The choice of estimator. `advanced` holds the rest, to be placed elsewhere."""

    def __init__(self) -> None:
        self.method = choice(
            "Method",
            "Sharp follows the data as closely as its noise allows. Conservative is the paper's "
            "estimator: the simplest image that passes the noise tests, and much smoother.",
            {"Sharp (default)": False, "Conservative (paper)": True},
        )
        self.options = OptionControls(DeconvolveSettings, skip=("psf", "axes", "noise"))
        super().__init__(self.method, *(self.options[name] for name in _TESTS))
        self.advanced = Rows(*self.options.others("saturation", *_TESTS))
        self.advanced.changed.connect(self.changed)
        self.method.changed.connect(self._apply_method)
        self.options["detail"].changed.connect(self._name_method)
        self.changed.connect(self._arrange)
        self._arrange()

    def _conservative(self) -> bool:
        return self.options["detail"].value.strip() in ("0", "0.0")

    def _apply_method(self, conservative: bool) -> None:
        if conservative != self._conservative():
            for name in ("detail", "regularizer", *_TESTS):
                write(self.options[name], (_PAPER if conservative else _DEFAULTS)[name])

    def _name_method(self) -> None:
        self.method.value = self._conservative()

    def _arrange(self) -> None:
        confidence, projection = (self.options[name] for name in _TESTS)
        # Loaded values stay in sight, since the sharp estimator uses the tests too.
        usual = (confidence.value, projection.value) == (
            str(_DEFAULTS.confidence),
            _DEFAULTS.projection,
        )
        self.reveal(self.method.value or not usual, confidence, projection)
        self.advanced.reveal(projection.value == "exact", self.options["max_edge"])
