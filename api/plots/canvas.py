"""Where figures come from, and the look that they share."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import matplotlib
import matplotlib.pyplot as plt
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

#: Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = PALETTE = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#cc79a7",
    "#56b4e9",
)
GREY = "#6b7280"
FREQUENCY = "frequency (cycles per sample)"

_OFFSCREEN = ContextVar("offscreen", default=False)


@contextmanager
def offscreen() -> Iterator[None]:
    """Figures made in this block are unknown to pyplot: they open no window and need no closing."""
    token = _OFFSCREEN.set(True)
    try:
        yield
    finally:
        _OFFSCREEN.reset(token)


def _release(figure: Figure, **_: Any) -> dict[str, Any]:
    """A notebook shows a cell's value and then pyplot's open figures: leave those once shown."""
    if "inline" in matplotlib.get_backend():
        plt.close(figure)
    return {}


def _shown_once(figure: Any) -> Figure:
    figure._repr_mimebundle_ = functools.partial(_release, figure)
    return figure


def new_figure(width: float, height: float, compress: bool = False) -> Figure:
    """An empty figure, in inches. `compress` keeps the labels of panels with square pixels on the page."""
    layout = ConstrainedLayoutEngine(w_pad=0.08, h_pad=0.06, compress=compress)
    if _OFFSCREEN.get():
        return Figure((width, height), layout=layout)
    return _shown_once(plt.figure(figsize=(width, height), layout=layout))


def figure_and_axes(ax: Any, width: float, height: float) -> tuple[Figure, Any]:
    """The user's axes and their figure, or else new ones of this size."""
    if ax is None:
        figure = new_figure(width, height)
        return figure, tidy(figure.add_subplot())
    return _shown_once(ax.figure.figure), ax  # the second step leaves a subfigure


def tidy(ax: Any) -> Any:
    """Open the frame of a line or bar chart."""
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(name: object, longest: int = 48) -> str:
    """A user's name as matplotlib must be given it to print it as it is, shortened in the middle if long."""
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(name))
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"
    return text.replace("$", r"\$")
