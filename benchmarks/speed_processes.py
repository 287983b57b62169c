"""Start-up times and peak memory, each in a process of its own."""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import napari_smre

FIRST_RESULT = "import numpy, napari_smre; napari_smre.deconvolve(numpy.load('256.npy'), 2)"
PEAK = """
import sys, threading, time, numpy, psutil, napari_smre
napari_smre.deconvolve(numpy.load('256.npy'), 2, {options})
image, process = numpy.load('{side}.npy'), psutil.Process()
before = peak = process.memory_info().rss
job = threading.Thread(target=lambda: napari_smre.deconvolve(image, 2, {options}))
job.start()
while job.is_alive():
    peak = max(peak, process.memory_info().rss)
    time.sleep(0.001)
print(peak - before, peak)
"""


def rows(field):
    """`[what, figure]` for each measurement. `field(side)` makes an image."""
    compileall.compile_dir(napari_smre.__path__[0], quiet=1)  # as pip does when it installs
    with tempfile.TemporaryDirectory() as folder:
        for side in (256, 1024, 2048):
            np.save(Path(folder, f"{side}.npy"), field(side))
        environment = os.environ | {"NUMBA_CACHE_DIR": str(Path(folder, "kernels"))}

        def run(code):
            command = [sys.executable, "-c", code]
            return subprocess.check_output(command, cwd=folder, env=environment, text=True)

        def launched(code):
            start = time.time()
            ready = float(run(f"{code}; import time; print(time.time())"))
            return ready - start, time.time() - start

        def seconds(code, repeat=7):
            ready, ended = np.median([launched(code) for _ in range(repeat)], axis=0)
            return f"{ready:.2f} s ({ended:.2f} s until Python has quit)"

        times = [
            ["`import napari_smre`", seconds("import napari_smre")],
            ["First 256² result on a new install, with compilation", seconds(FIRST_RESULT, 1)],
            ["First 256² result in a later process", seconds(FIRST_RESULT)],
        ]
        default, _ = map(int, run(PEAK.format(side=2048, options="")).split())
        paper = run(PEAK.format(side=1024, options="regularizer='tv', detail=0")).split()
    added, whole = (f"{int(each) / 1e6:.0f} MB" for each in paper)
    return [
        *times,
        ["Peak memory added by the default, 2048²", f"{default / 2048**2:.0f} bytes a pixel"],
        ["Peak memory added by the paper's estimator, exact, 1024²", f"{added} ({whole} in all)"],
    ]
