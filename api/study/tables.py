"""From trials to the study's numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .design import REFERENCE, Design

_IMAGE = ["true", "repeat"]
_SHARES = ("accuracy", "worst_accuracy", "agreement", "within_3_errors", "estimated", "warned")


@dataclass(frozen=True, eq=False)
class Study:
    """The result of `run_study`.

    Attributes
    ----------
    design
        The settings; ``design.image(true, repeat)`` gives any of the images again.
    images
        A row for each image and method: the ``selected`` model, the ``seconds`` taken and any ``warnings``.
    evidence
        A row for each image, method and ``candidate``: its ``log_evidence``, ``error`` and ``probability``.
    """

    design: Design
    images: pd.DataFrame
    evidence: pd.DataFrame

    @staticmethod
    def from_trials(
        design: Design, trials: Mapping[tuple[str, int], dict[str, Any]], methods: Sequence[str]
    ) -> "Study":
        images, evidence = [], []
        for (true, repeat), found in trials.items():
            for method in methods:
                which, trial = {"true": true, "repeat": repeat, "method": method}, dict(found[method])
                evidence += [
                    which | {"candidate": name} | row for name, row in trial.pop("candidates").items()
                ]
                images.append(which | {"seed": design.image_seed(true, repeat)} | trial)
        numbers = dict.fromkeys(["log_evidence", "error", "probability"], "float64")
        return Study(design, pd.DataFrame(images), pd.DataFrame(evidence).astype(numbers))

    def confusion(self, method: str | None = None) -> pd.DataFrame:
        """Counts of images by true model (rows) and selected model, by default for the first method."""
        rows = self.images[self.images["method"] == (method or self.images["method"].iloc[0])]
        if rows.empty:
            raise ValueError(f"the study did not run {method!r}: it has {list(self.accuracy)}")
        names = list(self.design.models)
        return pd.crosstab(rows["true"], rows["selected"]).reindex(index=names, columns=names, fill_value=0)

    @cached_property
    def accuracy(self) -> pd.DataFrame:
        """The share of images on which the true model (rows) was selected, for each method."""
        correct = self.images["selected"] == self.images["true"]
        shares = correct.groupby([self.images["true"], self.images["method"]]).mean().unstack()
        return shares.loc[list(self.design.models), list(self.images["method"].unique())]

    def _errors(self, method: str) -> dict[str, float]:
        """How far the log evidences are from quadrature's, over the candidates that the method estimated."""
        table = self.evidence.set_index(["method", *_IMAGE, "candidate"]).sort_index()
        ours = table.loc[method]
        gaps = (ours["log_evidence"] - table.loc[REFERENCE]["log_evidence"]).abs().dropna()
        stated = ours["error"][gaps.index].dropna()
        is_true = gaps.index.get_level_values("true") == gaps.index.get_level_values("candidate")
        return {
            "median_error": gaps.median(),
            "worst_error": gaps.max(),
            "true_model_error": gaps[is_true].median(),
            "within_3_errors": (gaps[stated.index] <= 3 * stated).mean(),
            "estimated": len(gaps) / len(ours),
        }

    @cached_property
    def methods(self) -> pd.DataFrame:
        """A row for each method: its accuracy, how it departs from quadrature, and its time for one image."""
        selected = self.images.pivot(index=_IMAGE, columns="method", values="selected")
        rows = {}
        for method, trials in self.images.groupby("method", sort=False):
            errors = self._errors(str(method))
            rows[method] = {
                "images": len(trials),
                "accuracy": self.accuracy[method].mean(),
                "worst_accuracy": self.accuracy[method].min(),
                "agreement": (selected[method] == selected[REFERENCE]).mean(),
                **(dict.fromkeys(errors, np.nan) if method == REFERENCE else errors),
                "warned": (trials["warnings"] != "").mean(),
                # The median leaves out the compilation in each worker's first call.
                "seconds": trials["seconds"].median(),
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("method")

    def __repr__(self) -> str:
        design, methods = self.design, self.methods.drop(columns="images")
        formats = {name: "{:.1%}" if name in _SHARES else "{:.3g}" for name in methods}
        shown = pd.DataFrame(
            {name: methods[name].map(form.format, "ignore") for name, form in formats.items()}
        )
        return "\n".join(
            [
                f"{self.methods['images'].iloc[0]} images of {design.size} x {design.size},"
                f" omega {design.omega:g}, {design.boundary} boundary",
                "",
                "Selection accuracy for each true model",
                self.accuracy.rename_axis(index=None, columns=None).to_string(float_format="{:.0%}".format),
                "",
                "Methods (errors in nats, and agreement, against quadrature; seconds for one image)",
                shown.rename_axis(None).T.to_string(na_rep="-"),
            ]
        )
