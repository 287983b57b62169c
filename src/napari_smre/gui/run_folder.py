"""A folder of files, processed with the widget's settings."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from napari_smre.gui.report import Report
from napari_smre.gui.request import Request
from napari_smre.imaging.psf_specs import OpticalPSF
from napari_smre.jobs.batch import batch_steps, images_in
from napari_smre.jobs.file_psf import FileOptics
from napari_smre.progress import Progress, Steps


def folder_report(request: Request, source: Path, target: Path) -> Steps[Report]:
    """Write one OME-TIFF to `target` for each image in `source`."""
    yield Progress("Listing the folder", 0)
    recipe = replace(request.recipe(), inputs=images_in(source), output=target)
    if not request.own_pixel_size:
        psf = _with_each_files_pixels(recipe.solver.psf)
        recipe = replace(recipe, solver=replace(recipe.solver, psf=psf))
    outcomes = yield from batch_steps(recipe, form="ome-tiff")
    failures = [each.failure for each in outcomes if each.error]
    warnings = [f"{each.output.name}: {text}" for each in outcomes for text in each.warnings]
    done = len(outcomes) - len(failures)
    summary = f"{done} of {len(outcomes)} files were processed. The results are in {target}."
    return Report(summary=summary, warnings=failures + warnings)


def _with_each_files_pixels(psf: Any) -> Any:
    """Optics give a wrong width on a file that was recorded at another zoom."""
    if isinstance(psf, Mapping):
        return {channel: _with_each_files_pixels(each) for channel, each in psf.items()}
    if not isinstance(psf, OpticalPSF):
        return psf
    given = {k: v for k, v in asdict(psf).items() if k not in ("pixel_size", "z_step")}
    return FileOptics(given, volume=psf.z_step is not None)
