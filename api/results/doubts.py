"""Warnings about a comparison as a whole, not about one of its rows."""

from collections.abc import Sequence

from ..imaging import Observation, Periodogram
from ..models import Candidate
from .comparison import Comparison
from .flags import listed

#: A blur is settled from this probability up.
_SETTLED = 0.9


def doubts(comparison: Comparison, observation: Observation, data: Periodogram, imputed: bool) -> list[str]:
    """Doubts about the blur, the frequencies that were used, and the imputation."""
    found, by_blur = [], comparison.by_blur
    fittest = comparison[comparison.table["log_evidence"].idxmax()]
    if by_blur.iloc[0] < _SETTLED:
        shares = ", ".join(f"{name} {share:.2f}" for name, share in by_blur.iloc[:3].items())
        found.append(f"the data cannot tell the blurs apart: {shares}")
    elif fittest.psf.handicap and fittest.parts["blur"] != by_blur.index[0]:
        found.append(
            f"{fittest.psf!r} fits a little better than {comparison.psf!r}, but the data cannot tell that"
            " from a smooth scene: pass it as the PSF if you know it to be right"
        )
    if data.unresolved:
        found.append(f"{data.unresolved:.0%} of the frequencies hold only rounding error, and are left out")
    if not imputed:
        found.append(
            f"with {observation.missing.mean():.0%} of the pixels missing, the spectra did not settle:"
            " the ranking and the noise level are unreliable"
        )
    return found


def remarks(candidates: Sequence[Candidate]) -> list[str]:
    """What the authors of the models may not expect, with each sentence said once."""
    names: dict[str, list[str]] = {}
    for candidate in candidates:
        for remark in candidate.remarks():
            names.setdefault(remark, []).append(candidate.name)
    return [f"{listed(concerned)}: {remark}" for remark, concerned in names.items()]
