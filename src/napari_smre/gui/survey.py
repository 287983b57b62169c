"""Find the noise and the PSF's width in the background, as soon as there is an image."""

from collections.abc import Callable

from qtpy.QtCore import QObject, Signal

from napari_smre.errors import InputError
from napari_smre.gui.controls import delayed
from napari_smre.gui.form import Form
from napari_smre.gui.request import Request, Task
from napari_smre.gui.run_deconvolution import planned
from napari_smre.gui.warm_up import STAGE, is_warm, warmed
from napari_smre.gui.worker import Job, Runner
from napari_smre.jobs.plan import Plan


class Survey(QObject):
    """Holds the `plan` that Run would use with the form as it stands, once it is known."""

    changed = Signal()

    def __init__(self, form: Form, request: Callable[[], Request]) -> None:
        super().__init__()
        self._form, self._request = form, request
        self.runner, self.compiler = Runner(), Runner()
        self.plan: Plan | None = None
        self.problem = ""
        self.timer = delayed(self, self._start)

    @property
    def busy(self) -> bool:
        """Whether there is more to come."""
        return self.timer.isActive() or self.runner.busy or self.compiler.busy

    def renew(self) -> None:
        """Forget what was found, and look again shortly."""
        self.pause()
        self.plan, self.problem = None, ""
        self._form.show_found(None)
        self.timer.start()
        self.changed.emit()

    def pause(self) -> None:
        """Leave the processor to a run."""
        self.timer.stop()
        self.runner.drop()

    def resume(self, plan: Plan | None) -> None:
        """Go on after a run, which may have found the plan."""
        if plan is not None:
            self._found(plan)
        elif self.plan is None and not self.problem:
            self.timer.start()

    def _start(self) -> None:
        try:
            request = self._request()
        except InputError:
            return
        if request.task is not Task.DECONVOLVE:
            return
        if is_warm():
            self._form.found.say("Measuring the noise…")
            self.runner.start(Job(planned(request), self._found, self._failed))
            return
        self._form.found.say(f"{STAGE}…")
        if not self.compiler.busy:
            self.compiler.start(Job(warmed(), lambda _: self._compiled(), self._failed))

    def _compiled(self) -> None:
        self._form.found.say("")
        if self.plan is None:
            self.timer.start()

    def _found(self, plan: Plan) -> None:
        self.plan = plan
        self._form.show_found(plan)
        self.changed.emit()

    def _failed(self, problem: str) -> None:
        self.problem = problem
        self._form.found.say(f"⚠ {problem}")
        self.changed.emit()
