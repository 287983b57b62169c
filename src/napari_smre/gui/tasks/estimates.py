"""Find the noise, the PSF's width and the device in the background, once there is an image."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from qtpy.QtCore import QObject, Signal

from napari_smre.backends.select import choose_backend
from napari_smre.errors import InputError
from napari_smre.gui.forms.form import Form
from napari_smre.gui.forms.request import Request, Task
from napari_smre.gui.qt.worker import Job, Runner, delayed
from napari_smre.gui.tasks.run_deconvolution import planned
from napari_smre.gui.tasks.warm_up import sofi_ready
from napari_smre.jobs.deconvolution.planning.channel import ChannelPlan
from napari_smre.jobs.deconvolution.planning.plan import Plan
from napari_smre.plots.chart import Chart
from napari_smre.plots.psf_sections import PsfView, psf_chart, psf_view
from napari_smre.progress import Progress, Steps


class _Findings(NamedTuple):
    plan: Plan | None
    views: dict[int, dict[str, PsfView]]
    """For each channel that is deconvolved, its PSF by heading. The last is the one in use."""
    device: str


def _estimate_steps(request: Request) -> Steps[_Findings]:
    plan, views = None, {}
    if request.task is Task.DECONVOLVE:
        plan = yield from planned(request)
        sizes = [request.source.pixel_size.get(letter) for letter in "ZYX"]
        for number, channel in enumerate(plan.channels):
            yield Progress("Measuring the PSF", 1)
            if not channel.blank:
                views[number] = _views(channel, sizes)
    else:
        yield from sofi_ready()
    return _Findings(plan, views, choose_backend(request.solver.backend).description)


def _views(channel: ChannelPlan, sizes: list[float | None]) -> dict[str, PsfView]:
    used, nominal = channel.settings.psf, channel.nominal
    if nominal is None:
        return {"In use": psf_view(used, channel.psf, sizes)}
    nominal = replace(nominal, model=used.model, refine=False)
    optics = (
        {"Nominal": nominal, "Refined": used}
        if nominal != used
        else {used.model.capitalize(): used}
    )
    return {f"{k}, NA {v.na:.3g}": psf_view(v, channel.psf, sizes) for k, v in optics.items()}


class Estimates(QObject):
    """Holds the `plan` that Run would use with the form as it stands, once it is known."""

    changed = Signal()

    def __init__(self, form: Form, request: Callable[[], Request]) -> None:
        super().__init__()
        self._form, self._request = form, request
        self.runner, self.timer = Runner(), delayed(form, self._start)
        self.plan: Plan | None = None
        self.charts: dict[str, Chart] = {}
        """Of the plan's PSFs."""
        self.problem = ""
        self._ended = False

    @property
    def busy(self) -> bool:
        """Whether there is more to come."""
        return self.timer.isActive() or self.runner.busy

    def renew(self) -> None:
        """Forget what was found, and look again shortly."""
        self.pause()
        self.plan, self.charts, self.problem, self._ended = None, {}, "", False
        self._form.show_found(None)
        self.resume()
        self.changed.emit()

    def pause(self) -> None:
        """Leave the processor to a run."""
        self.timer.stop()
        self.runner.drop()
        if not self._ended:
            self._form.found.say("")

    def resume(self) -> None:
        """Finish what a run interrupted."""
        if not self._ended and not self.runner.working:
            self.timer.start()

    def _start(self) -> None:
        try:
            request = self._request()
        except InputError:
            request = None
        if request is None or request.task is Task.RESOLUTION:
            self._form.device.say("")
        else:
            self.runner.start(
                Job(_estimate_steps(request), self._found, self._failed, self._report)
            )

    def _report(self, progress: Progress) -> None:
        self._form.found.say(f"{progress.stage}…")

    def _found(self, findings: _Findings) -> None:
        (self.plan, views, device), self._ended = findings, True
        self.charts = {
            f"PSF, channel {number}" if len(views) > 1 else "PSF": psf_chart(
                each, self._form.psf.assumed
            )
            for number, each in views.items()
        }
        self._form.show_found(self.plan, [[*each.values()][-1] for each in views.values()])
        self._form.device.say(f"Device: {device}")
        self.changed.emit()

    def _failed(self, problem: str) -> None:
        self.problem, self._ended = problem, True
        self._form.found.say(f"⚠ {problem}")
        self._form.device.say("")
        self.changed.emit()
