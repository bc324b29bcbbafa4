"""One long job at a time, on a thread of its own, so that the viewer stays alive."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import Any

from qtpy.QtCore import QCoreApplication, QObject, Signal

from ..imaging.progress import Callback
from ..imaging.warning import collected

#: Takes the function to tell of its progress, and yields what the viewer's thread is then to do.
Job = Callable[[Callback], Iterator[Callable[[], Any]]]


class _CancelledError(Exception):
    pass


def in_words(error: Exception) -> str:
    """A sentence for the user. Our own errors are sentences already."""
    if isinstance(error, MemoryError):
        return "The memory ran out: try a smaller region."
    words = (
        str(error)
        if isinstance(error, ValueError | TypeError | OSError)
        else f"{type(error).__name__}: {error}"
    )
    return words[:1].upper() + words[1:].rstrip(".") + "."


class Worker(QObject):
    """Its signals arrive on the viewer's thread. `ended` has a message unless all went well."""

    progressed, arrived, ended = Signal(str, float), Signal(object), Signal(str)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._stop = stop = threading.Event()
        self.destroyed.connect(lambda *_: stop.set())
        if application := QCoreApplication.instance():
            application.aboutToQuit.connect(self.cancel)

    def start(self, job: Job) -> None:
        self._stop.clear()
        threading.Thread(target=self._run, args=(job,), name="deconvzoo's job").start()

    def cancel(self) -> None:
        self._stop.set()

    def _tell(self, stage: str, fraction: float) -> None:
        if self._stop.is_set() or not threading.main_thread().is_alive():
            raise _CancelledError
        self.progressed.emit(stage, fraction)

    def _run(self, job: Job) -> None:
        message = ""
        with collected():  # the results keep their findings
            try:
                for action in job(self._tell):
                    self.arrived.emit(action)
            except _CancelledError:
                message = "Cancelled."
            except Exception as error:
                message = in_words(error)
        with contextlib.suppress(RuntimeError):  # the widget has been closed
            self.ended.emit(message)
