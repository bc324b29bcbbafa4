"""The paper's figures."""

from pathlib import Path

from .. import plots
from ..batch.documents import write_figure
from ..models import psd
from .tables import Study

#: The model whose chains are shown, on its own first image.
_SHOWN = "lorentz/white"


@plots.offscreen()
def write_figures(study: Study, folder: Path) -> None:
    """PSD shapes, each method's confusion matrix, and Chib's running estimate with its chains."""
    design = study.design
    shapes = {name: getattr(psd, name)(design.omega) for name in ("lorentz", "gauss", "laplace")}
    write_figure(folder / "psds.png", plots.plot_psds(shapes | {"white": psd.white()}))
    for method in study.accuracy:
        write_figure(folder / f"confusion_{method}.png", plots.plot_confusion(study.confusion(method)))
    if not ((folder / "running.png").exists() and (folder / "traces.png").exists()):
        result = design.compare(design.image(_SHOWN, 0), "chib", design.image_seed(_SHOWN, 0), only=_SHOWN)
        write_figure(folder / "running.png", result[_SHOWN].plot_running())
        write_figure(folder / "traces.png", result[_SHOWN].plot_trace())
