"""Time beside a tight Richardson-Lucy: python -m benchmarks.speed_rival, on a quiet machine."""

import time
import tracemalloc
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
from scipy import ndimage
from skimage import restoration

import napari_smre as smre
from benchmarks.large_stacks import field_of_nuclei
from benchmarks.real_images import confocal_exposures
from benchmarks.real_stacks import DAPI_OPTICS, DATA, dapi
from benchmarks.realistic import Condition, expose_structure
from benchmarks.report import hardware, write_table
from benchmarks.rival import richardson_lucy
from benchmarks.scenes import GAIN, OFFSET, SCENES, expose, record
from napari_smre.imaging.psf.building import make_psf
from napari_smre.jobs.deconvolution.planning.plan import plan_steps
from napari_smre.jobs.settings import DeconvolveSettings
from napari_smre.progress import finish

PAPER = {"regularizer": "tv", "detail": 0}
KERNEL = make_psf(2.0, (99, 99)).kernel


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def in_turns(works, rounds):
    """Each one's median time. Taking turns, they meet the same load on the host."""
    return np.median([[seconds(work) for work in works] for _ in range(rounds)], axis=0)


def tight(image, kernel=KERNEL):
    iterates = richardson_lucy(image, kernel, float(image.min()), accelerated=image.ndim == 3)
    return next(islice(iterates, 49, None))


def scikit(image):
    return restoration.richardson_lucy(image.astype(np.float32), KERNEL, 50, clip=False)


def planes(side):
    """Filaments, spots and a STORM structure. Each is mirrored out to `side`, with fresh noise."""
    shots = [expose(SCENES[name], 1, (256, 256), 2.0, 500) for name in ("filaments", "spots")]
    storm = Condition(False, 2.0, 500, 0.1, 1.0, gaussian=True)
    shots.append(expose_structure("microtubules", 1, storm)[0])
    truths = (np.pad(each.truth, (0, side - len(each.truth)), "symmetric") for each in shots)
    means = (ndimage.gaussian_filter(each, 2.0) for each in truths)
    return [record(np.random.default_rng(side), (each - OFFSET) / GAIN) for each in means]


def flawed(image):
    """With one spot that is sharper than the PSF, which no estimate can explain."""
    spot = np.zeros_like(image)
    spot[300, 400] = 10_000 * GAIN
    return image + ndimage.gaussian_filter(spot, 1.3)


def plane_rows(images, methods, rounds):
    for options in methods.values():
        smre.deconvolve(images[0], 2.0, **options)  # so that compiling is not counted
    works = [partial(smre.deconvolve, psf=2.0, **options) for options in methods.values()]
    works += [tight, scikit]
    times = [in_turns([partial(work, image) for work in works], rounds) for image in images]
    *ours, rival, slow = np.exp(np.log(times).mean(axis=0))
    return [(name, own, rival, slow) for name, own in zip(methods, ours, strict=True)]


def movie(frames, side):
    mean = np.maximum(expose(SCENES["filaments"], 1, (side, side), 2.0, 500).blurred - OFFSET, 0)
    return record(np.random.default_rng(0), np.broadcast_to(mean / GAIN, (frames, side, side)))


def movie_row():
    frames = movie(200, 512)
    rivals = (lambda f=f: [f(each) for each in frames[::10]] for f in (tight, scikit))
    ours, *theirs = in_turns([lambda: smre.deconvolve(frames, 2.0), *rivals], 3)
    return "Default, 200 frames of 512² †", ours, *(10 * each for each in theirs)


def peak_bytes(work):
    tracemalloc.start()
    took = seconds(work)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return took, peak


def volume_rows(notes):
    stack = dapi(DATA)
    refining = seconds(lambda: notes.update(plan=_planned(stack.image, stack.psf)))
    optics = notes["plan"].settings.psf
    smre.deconvolve(stack.image[:8, :32, :32], optics, max_iterations=60)
    cases = {"the DAPI stack": (stack.image, optics)}
    cases["60 × 512 × 512"] = (field_of_nuclei(60, 512, 256), replace(DAPI_OPTICS, refine=False))
    for name, (image, psf) in cases.items():
        kernel = make_psf(psf, image.shape).kernel
        ours, memory = peak_bytes(lambda y=image, p=psf: smre.deconvolve(y, p))
        theirs, their_memory = peak_bytes(lambda y=image, k=kernel: tight(y, k))
        notes.setdefault("refining", refining / ours)
        notes["memory"] = memory / their_memory
        yield f"Widefield, {name}", ours, theirs, None


def _planned(image, psf):
    return finish(plan_steps(image, DeconvolveSettings(psf=psf)))


def main():
    papers = {
        f"The paper's estimator, {name}, 1024²": PAPER | {"projection": name}
        for name in ("exact", "incomplete")
    }
    with_flaw = {
        "Default, 1024² with one unexplained spot": {},
        "The paper's estimator, exact, on the same": PAPER,
    }
    notes = {}
    found = [
        *plane_rows(planes(256), {"Default, 256²": {}}, 9),
        *plane_rows(planes(1024), {"Default, 1024²": {}, **papers}, 3),
        *plane_rows([flawed(each) for each in planes(1024)], with_flaw, 3),
        *plane_rows(confocal_exposures()[:1], {"Default, a real confocal image of 512²": {}}, 15),
        movie_row(),
        *volume_rows(notes),
    ]
    rows = [
        [name, f"{ours:.3g}", f"**{ours / rival:.2f}**", f"{ours / slow:.2f}" if slow else ""]
        for name, ours, rival, slow in found
    ]
    note = (
        f"Refining the DAPI stack's optics takes {notes['refining']:.2f} times as long as the "
        f"solve. The larger stack's arrays take {notes['memory']:.2f} times the rival's "
        f"memory. † The rivals are timed on 20 frames. {hardware()}. "
        "`python -m benchmarks.speed_rival`."
    )
    write_table("speed-rival", ["Work", "Seconds", "÷ tight RL", "÷ scikit-image"], rows, note)


if __name__ == "__main__":
    main()
