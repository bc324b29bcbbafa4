"""The study's images, and the trial of a method on one of them."""

import functools
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..batch.documents import plain
from ..batch.messages import recorded
from ..evidence.settings import Settings
from ..imaging import psf
from ..imaging.arrays import positive_number, whole_number
from ..imaging.finding import Finding, messages
from ..inference.seeds import generator
from ..models import Model, paper_zoo, simulate
from ..results.comparison import Comparison
from ..selection import compare

#: The method against which the others are measured.
REFERENCE = "quadrature"
GAMMA_X, GAMMA_E = 6.0, 4.0

_zoo = functools.lru_cache(maxsize=4)(paper_zoo)


@dataclass(frozen=True)
class Design:
    """All that decides the result of a method on an image; see `run_study`."""

    omega: float = 0.1
    size: int = 128
    boundary: str = "periodic"
    draws: int = 2500
    chains: int = 4
    sweep: str = "collapsed"
    seed: int = 0

    def __post_init__(self) -> None:
        positive_number(self.omega, "omega")
        whole_number(self.size, "size", 4)
        self.check_method(REFERENCE)

    def check_method(self, method: str) -> None:
        Settings(method, self.boundary, False, self.draws, self.chains, self.sweep, self.seed)

    @property
    def models(self) -> dict[str, Model]:
        return _zoo(float(self.omega))

    def image_seed(self, true: str, repeat: int) -> int:
        """The same whatever the methods, the number of repeats and the order of the work."""
        return int(generator(self.seed, "study", true, str(repeat)).integers(1 << 48))

    def image(self, true: str, repeat: int) -> np.ndarray:
        """An observation from the model named `true`; with open edges, a crop of a field twice as wide."""
        side = self.size * (2 if self.boundary == "open" else 1)
        seed = self.image_seed(true, repeat)
        field = simulate(
            self.models[true], (side, side), psf.sinc(1), gamma_x=GAMMA_X, gamma_e=GAMMA_E, seed=seed
        )
        return field.observed[: self.size, : self.size]

    def compare(self, image: np.ndarray, method: str, seed: int, only: str | None = None) -> Comparison:
        """Rank the candidates, or `only` one, as the paper does."""
        return compare(
            image,
            psf.sinc(1),
            models=self.models if only is None else {only: self.models[only]},
            method=method,
            boundary=self.boundary,
            standardize=False,
            draws=self.draws,
            chains=self.chains,
            sweep=self.sweep,
            seed=seed,
            progress=False,
            screen=False,
            check_psf=False,
        )

    def trials(self, true: str, repeat: int, methods: Sequence[str]) -> dict[str, Any]:
        """What each method finds on one image, in JSON's types."""
        image, found = self.image(true, repeat), {}
        for method in methods:
            findings: list[Finding] = []
            with recorded(findings):
                start = time.perf_counter()
                result = self.compare(image, method, self.image_seed(true, repeat))
                seconds = time.perf_counter() - start
            table = result.table[["log_evidence", "error", "probability", "flags"]]
            # Methods are held against quadrature, which shares the error of open edges.
            table = table.assign(error=result.table.get("numerical_error", table["error"]))
            found[method] = {
                "selected": result.best,
                "seconds": seconds,
                "warnings": "; ".join(messages(findings)),
                "candidates": table.loc[list(self.models)].to_dict("index"),
            }
        return plain(found)
