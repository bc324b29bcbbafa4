"""The plugin's one widget: restore a layer, read what was found, and measure."""

import functools
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from napari.layers import Labels, Layer
from qtpy import QtWidgets as qt
from qtpy.QtCore import Qt

from ..deconvolution import deconvolve
from ..imaging.progress import Callback, reporting, stage
from ..imaging.warning import collected
from . import layers
from .form import Form, LayerChoice
from .known import RESULT
from .worker import Job, Worker, in_words

if TYPE_CHECKING:
    import napari

#: The key in a restored layer's metadata for its call, and for what was found before that.
_CALL, _FOUND = "deconvzoo_call", "deconvzoo_findings"
_STEPS = 1000


def _row(*parts: qt.QWidget) -> qt.QHBoxLayout:
    row = qt.QHBoxLayout()
    for part in parts:
        row.addWidget(part)
    return row


class Deconvolve(qt.QScrollArea):
    """Nothing that goes wrong leaves it as an exception: `message` tells of it."""

    def __init__(self, napari_viewer: "napari.Viewer") -> None:
        super().__init__()
        self._viewer, self._worker = napari_viewer, Worker(self)
        self.form, self.bar, self.message = Form(napari_viewer), qt.QProgressBar(), qt.QLabel()
        self.result = LayerChoice(napari_viewer, lambda layer: RESULT in layer.metadata)
        self.labels = LayerChoice(
            napari_viewer, lambda layer: isinstance(layer, Labels) and _FOUND not in layer.metadata
        )
        self.findings, self.table = qt.QPlainTextEdit(readOnly=True), qt.QTableWidget()
        #: The last measurement.
        self.measured = pd.DataFrame()
        actions = {
            "Try what is in view": functools.partial(self._restore, False),
            "Restore all": functools.partial(self._restore, True),
            "Cancel": self._worker.cancel,
            "Copy the call": self._copy_call,
            "Save...": self._save,
            "Measure": self._measure,
            "Copy the table": lambda: self._copy(self.measured.to_csv(sep="\t", index=False), "table"),
        }
        self.buttons = {title: qt.QPushButton(title) for title in actions}
        for title, action in actions.items():
            self.buttons[title].clicked.connect(lambda *_, action=action: self._guarded(action))
        self._lay_out()
        self._worker.progressed.connect(self._show_progress)
        self._worker.arrived.connect(self._guarded)
        self._worker.ended.connect(self._ended)
        self.result.currentIndexChanged.connect(self._show_findings)
        self.result.currentIndexChanged.connect(lambda *_: self._show_table(pd.DataFrame(), []))
        self._set_busy(False)
        self._show_findings()

    def _lay_out(self) -> None:
        self.message.setTextFormat(Qt.TextFormat.PlainText)
        self.message.setWordWrap(True)
        self.bar.setRange(0, _STEPS)
        self.findings.setPlaceholderText("What was found is told here.")
        self.table.setEditTriggers(qt.QAbstractItemView.EditTrigger.NoEditTriggers)
        self.table.verticalHeader().hide()
        self.table.horizontalHeader().setSectionResizeMode(qt.QHeaderView.ResizeMode.Stretch)
        in_view, whole, cancel, copy_call, save, measure, copy_table = self.buttons.values()
        rows = qt.QFormLayout(page := qt.QWidget())
        for row in (self.form, _row(in_view, whole), _row(self.bar, cancel), self.message):
            rows.addRow(row)
        rows.addRow("Result", self.result)
        rows.addRow(self.findings)
        rows.addRow(_row(copy_call, save))
        rows.addRow("Labels", self.labels)
        rows.addRow(_row(measure, copy_table))
        rows.addRow(self.table)
        self.setWidget(page)
        self.setWidgetResizable(True)
        self.setMinimumWidth(page.minimumSizeHint().width() + 60)

    def _guarded(self, action: Callable[[], Any]) -> None:
        try:
            action()
        except Exception as error:
            self.message.setText(in_words(error))

    def _set_busy(self, busy: bool) -> None:
        #: Whether a job is running.
        self.is_busy = busy
        for title in "Try what is in view", "Restore all", "Save...", "Measure":
            self.buttons[title].setEnabled(not busy)
        self.buttons["Cancel"].setEnabled(busy)
        self.bar.reset()

    def _start(self, job: Job) -> None:
        self.message.clear()
        self._set_busy(True)
        self._worker.start(job)

    def _show_progress(self, stage: str, fraction: float) -> None:
        self.bar.setFormat(f"{stage}: %p%")
        self.bar.setValue(round(fraction * _STEPS))

    def _ended(self, message: str) -> None:
        self._set_busy(False)
        if message:
            self.message.setText(message)
        self._show_findings()

    def _show_findings(self, *_: Any) -> None:
        lines = []
        if (layer := self.result.layer) is not None:
            restored = layer.metadata[RESULT]
            found = dict.fromkeys([*layer.metadata.get(_FOUND, ()), *restored.findings])
            lines = [f"Warning: {one.message}" for one in found] or ["No warnings"]
            lines += restored.summary()
        self.findings.setPlainText(
            "\n\n".join(line[0].upper() + line[1:].rstrip(".") + "." for line in lines)
        )

    def _add(self, each: list[layers.LayerData], metadata: dict[str, Any]) -> None:
        for data, options, kind in each:
            layer = self._viewer.add_layer(Layer.create(data, options, kind))
            layer.metadata.update(metadata)
            if RESULT in layer.metadata:
                self.result.choose(layer)
        if self.result.layer is not None:
            self._viewer.layers.selection.active = self.result.layer
        self.labels.refresh()
        self._show_findings()

    def _restore(self, whole: bool) -> None:
        call = self.form.chosen_call(whole)
        look = layers.Look.of(self.form.image.layer, call.start)
        look = look._replace(name=look.name + " (part)" * (not whole))

        def job(tell: Callback) -> Iterator[Callable[[], Any]]:
            with collected() as found, reporting(tell):
                stage("the PSF", 1.0)
                psf = call.psf.value()
            restored = deconvolve(call.data.value(), psf, progress=tell, **call.options)
            add = functools.partial(self._add, metadata={_CALL: call.text, _FOUND: found})
            yield functools.partial(add, layers.results(restored, look))
            with restored.reporting(tell):
                yield functools.partial(add, [layers.error_bars(restored, look)])

        self._start(job)

    def _chosen(self) -> Any:
        if self.result.layer is None:
            raise ValueError("there is no result yet: restore an image first")
        return self.result.layer

    def _copy(self, text: str, what: str) -> None:
        qt.QApplication.clipboard().setText(text)
        self.message.setText(f"The {what} is on the clipboard.")

    def _copy_call(self) -> None:
        """That which made the chosen result, or else that which the form describes."""
        made = self.result.layer and self.result.layer.metadata.get(_CALL)
        self._copy(made or self.form.chosen_call(True).text, "call")

    def _save(self) -> None:
        restored = self._chosen().metadata[RESULT]
        path = qt.QFileDialog.getSaveFileName(self, "Save the result", "restored.nc", "NetCDF (*.nc)")[0]

        def job(tell: Callback) -> Iterator[Callable[[], Any]]:
            with restored.reporting(tell):
                restored.save(path)
            yield functools.partial(self.message.setText, f"Saved as {path}.")

        if path:
            self._start(job)

    def _measure(self) -> None:
        result, labels = self._chosen(), self.labels.layer
        if labels is None:
            raise ValueError("there are no labels: add a labels layer, and paint what you want measured")
        restored, data, box = result.metadata[RESULT], np.array(labels.data), layers.box_in(labels, result)

        def job(tell: Callback) -> Iterator[Callable[[], Any]]:
            with restored.reporting(tell):
                yield functools.partial(self._show_table, *layers.measured(restored, data, box, result.rgb))

        self._start(job)

    def _show_table(self, table: pd.DataFrame, left_out: list[int]) -> None:
        self.measured = table
        self.table.setColumnCount(len(table.columns))
        self.table.setRowCount(len(table))
        self.table.setHorizontalHeaderLabels(list(table.columns))
        for column, name in enumerate(table.columns):
            for row, value in enumerate(table[name]):
                text = format(value, {"flux": ".5g", "error": ".2g"}.get(name, "d"))
                self.table.setItem(row, column, qt.QTableWidgetItem(text))
        if left_out:
            names = ", ".join(map(str, left_out))
            self.message.setText(f"These labels reach beyond the result, and were left out: {names}.")
