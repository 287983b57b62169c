"""Run by the installed package: find the plugin by name in a real viewer, and press Run."""

import time

import napari
import numpy as np
from qtpy.QtWidgets import QApplication, QPushButton

import napari_smre

viewer = napari.Viewer()
dock, _ = viewer.window.add_plugin_dock_widget("napari-smre", "SMRE")
(source,) = viewer.open_sample("napari-smre", "filaments")
QApplication.processEvents()
buttons = {button.text(): button for button in dock.findChildren(QPushButton)}
buttons["Run"].click()
deadline = time.monotonic() + 600
while len(viewer.layers) == 1 or buttons["Cancel"].isEnabled():
    assert time.monotonic() < deadline, "Run gave no result"
    QApplication.processEvents()
    time.sleep(0.02)
result = np.asarray(viewer.layers[1].data)
assert np.corrcoef(result.ravel(), source.data.ravel())[0, 1] > 0.5
assert not np.array_equal(result, source.data)
viewer.close()
print(napari_smre.__file__)
