"""The part of the widget that says what to restore, and under which PSF."""

from collections.abc import Callable
from typing import Any

from napari.layers import Image
from qtpy.QtWidgets import QCheckBox, QComboBox, QFormLayout, QLineEdit, QWidget

from ..batch.microscope import MICROSCOPES
from . import call, known

OPTICS, BEADS, LAYER, AUTO = "From the optics", "From beads or stars", "From another layer", "Unknown (auto)"


class LayerChoice(QComboBox):
    """Lists the viewer's layers that `suit`. It keeps its choice while that layer is there."""

    def __init__(self, viewer: Any, suit: Callable[[Any], bool]) -> None:
        super().__init__()
        self._viewer, self._suit, self._layers = viewer, suit, list[Any]()
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        events = viewer.layers.events
        for event in events.inserted, events.removed, events.renamed:
            event.connect(self.refresh)
        self.refresh()

    @property
    def layer(self) -> Any:
        return self._layers[self.currentIndex()] if self._layers else None

    def choose(self, layer: Any) -> None:
        self.setCurrentIndex(self._layers.index(layer))

    def refresh(self, event: Any = None) -> None:
        before, self._layers = self.layer, list(filter(self._suit, self._viewer.layers))
        self.blockSignals(True)
        self.clear()
        self.addItems([layer.name for layer in self._layers])
        if before in self._layers:
            self.choose(before)
        self.blockSignals(False)
        if self.layer is not before:
            self.currentIndexChanged.emit(self.currentIndex())


class Form(QWidget):
    """It fills itself in from the chosen layer, and shows only the rows that the PSF needs."""

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self._viewer, self._rows = viewer, QFormLayout(self)
        self._rows.setContentsMargins(0, 0, 0, 0)
        self.image, self.other = (
            LayerChoice(viewer, lambda layer: isinstance(layer, Image)) for _ in range(2)
        )
        self.axes, self.background, self.source, self.kind = (
            QLineEdit(),
            QLineEdit(),
            QComboBox(),
            QComboBox(),
        )
        self.numbers, self.measured = (
            {name: QLineEdit() for name in call.NUMBERS},
            QCheckBox("has a background"),
        )
        self.source.addItems([OPTICS, BEADS, LAYER, AUTO])
        self.kind.addItems(list(MICROSCOPES))
        self.axes.setToolTip("A letter for each axis: T for time, C for channels, and Z, Y, X for space.")
        self.background.setPlaceholderText("optional")
        self.background.setToolTip("The camera's offset. Give it before you measure, or it counts as light.")
        self.measured.setToolTip(
            "For a PSF that was recorded: takes its background off, and centres it on its peak."
        )
        self.numbers["wavelength"].setToolTip("For several channels, write them as 461 / 520.")
        rows = {"Image": self.image, "Axes": self.axes, "PSF": self.source, "Microscope": self.kind}
        rows |= {call.NUMBERS[name]: field for name, field in self.numbers.items()}
        for title, field in (
            rows | {"Layer": self.other, "": self.measured, "Background": self.background}
        ).items():
            self._rows.addRow(title, field)
        self.image.currentIndexChanged.connect(self._fill)
        for signal in self.source.currentIndexChanged, self.kind.currentIndexChanged, self.axes.textChanged:
            signal.connect(self._show_rows)
        self._fill()

    def _fill(self, *_: Any) -> None:
        if (layer := self.image.layer) is not None:
            picture = known.picture_of(layer)
            self.axes.setText(axes := known.axes_of(layer, picture))
            found = known.optics_of(layer, axes, picture)
            found["height"] *= found["height"] != found["pixel"]
            for name, field in self.numbers.items():
                field.setText(found.get(name, ""))
            self.kind.setCurrentIndex(max(self.kind.findText(found["kind"]), 0))
            self.source.setCurrentText(OPTICS if found["na"] or "Z" in axes else AUTO)
            self.background.clear()
        self._show_rows()

    def _show_rows(self, *_: Any) -> None:
        source = self.source.currentText()
        names = call.needed(self.kind.currentText(), len(call.space(self.axes.text().upper())))
        names += ["height"] * bool(self.numbers["height"].text())
        shown: dict[QWidget, bool] = {
            field: source == OPTICS and name in names for name, field in self.numbers.items()
        }
        shown |= {
            self.kind: source == OPTICS,
            self.other: source in (BEADS, LAYER),
            self.measured: source == LAYER,
        }
        for field, is_shown in shown.items():
            for part in filter(None, (field, self._rows.labelForField(field))):
                part.setVisible(is_shown)

    def _psf(self, layer: Any, axes: str) -> call.Term | str:
        if (source := self.source.currentText()) == AUTO:
            return "auto"
        if source == OPTICS:
            channels = 3 if layer.rgb else known.finest(layer).shape[axes.index("C")] if "C" in axes else 1
            texts = {name: field.text() for name, field in self.numbers.items()}
            return call.from_optics(self.kind.currentText(), texts, axes, channels)
        other = self.other.layer
        if source == LAYER and other is layer:
            raise ValueError("the PSF's layer is the image itself: open the PSF, and choose it under Layer")
        own, of_image = (
            known.steps_of(one, a, known.picture_of(one))
            for one, a in ((other, call.space(axes)), (layer, axes))
        )
        return call.from_layer(other, axes, (own, of_image), source == BEADS, self.measured.isChecked())

    def chosen_call(self, whole: bool) -> call.Call:
        """The call for the `whole` layer, or for what is in view."""
        if (layer := self.image.layer) is None:
            raise ValueError("there is no image: open one, or take one from File > Open Sample > deconvzoo")
        axes, dims = call.checked_axes(self.axes.text(), layer), self._viewer.dims
        shown = tuple(axis - dims.ndim + layer.ndim for axis in dims.displayed)
        box = None if whole else call.visible(layer, axes, shown, dims.point)
        return call.Call.of(layer, axes, self._psf(layer, axes), box, self.background.text())
