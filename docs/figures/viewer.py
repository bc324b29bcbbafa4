"""The manual's screenshot: xvfb-run -a -s "-screen 0 1600x1100x24" python docs/figures/viewer.py"""

import time
from pathlib import Path

import napari
from qtpy.QtWidgets import QApplication
from scipy import ndimage

viewer = napari.Viewer()
viewer.window.resize(1400, 860)
(nuclei,) = viewer.open_sample("deconvzoo", "nuclei")
widget = viewer.window.add_plugin_dock_widget("deconvzoo")[1]


def wait() -> None:
    until = time.monotonic() + 1
    while widget.is_busy or time.monotonic() < until:
        QApplication.processEvents()
        time.sleep(0.01)


widget.form.background.setText("5")
widget.buttons["Restore all"].click()
wait()
smooth = ndimage.gaussian_filter(viewer.layers["nuclei restored"].data, (1, 2, 2))
labels = ndimage.label(ndimage.binary_fill_holes(smooth > 0.12 * smooth.max()))[0]
viewer.add_labels(labels, name="outlines", scale=nuclei.scale, units=nuclei.units).contour = 1
widget.buttons["Measure"].click()
viewer.layers.selection.active = viewer.layers["nuclei restored"]
viewer.reset_view()
wait()
viewer.screenshot(Path(__file__).with_name("napari.png"), canvas_only=False, flash=False)
viewer.close()
