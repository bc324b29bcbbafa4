"""The version of a PSF that predicts held-out data best. A change that gains little is not made."""

from typing import NamedTuple

import numpy as np

from ...imaging import Blur
from ...imaging.psf.free import unsure
from .held_out import HeldOut
from .lens import as_lens
from .search import ASKED, STEP, WORTH, Search
from .sizing import NARROWER, agreed_size, bound_size, scan_size, sure_size
from .variants import Change, Variants

#: The ways with many optima are first scanned over these amounts.
_SCANS = {"turn": np.radians(np.arange(-90, 90, 10.0)), "aberration": np.arange(-3, 4) * 0.25}


class Mended(NamedTuple):
    """A blur with its errors, how it differs from the start, and its held-out errors in blocks."""

    blur: Blur
    change: Change
    errors: np.ndarray


def mend(data: HeldOut, variants: Variants) -> Mended:
    """Search over the `variants` of a PSF."""
    search, ways, ndim = Search(data, variants), variants.ways, data.part.ndim
    if variants.is_lopsided and "aberration" not in ways:
        mirrors = [{"flipped": 1.0}, {"flipped": 1.0, "reversed": 1.0}] * (ndim > 1)
        search.best_of([{"reversed": 1.0}, *mirrors])
        search.keep_if(WORTH["reversed"], {})
    # Under a PSF that is too wide, the wrong kind of prior can do best.
    data.suit(
        min((search.kernel(size=size) for size in (0.0, NARROWER)), key=lambda one: data.suit(one).sum())
    )
    # Few points give a spectrum with fringes, and that of a stack leaks, since it has few planes.
    search.is_joint = ndim < 3 and not data.is_sparse
    scanned = [way for way in _SCANS if way in ways]
    for _ in range(1 + ("turn" in ways)):  # a wrong size may hide the angle
        for way in scanned:
            search.best_of([{way: amount} for amount in _SCANS[way].tolist()])
        scan_size(search)
    data.suit(search.kernel())
    search.polish([*scanned, "size"], STEP / 2)
    if "aberration" in ways:
        search.polish(["aberration"])
    for group in ("stretch", "shear", "height"), ("skew0", "skew1", "skew2"), ("halo",):
        # A lens is skewed by its coma.
        if (new := [way for way in group if way in ways]) and not (variants.is_lens and "skew0" in group):
            search.extend(new)
    for way in scanned:
        search.keep_if(WORTH["turn"], search.change | {way: 0.0})
    if search.change.get("aberration") and search.nats(aberration=0.0) - search.nats() < ASKED:
        search.move({"aberration": 0.0})
    if variants.is_lens:
        as_lens(search)
    search.move({"size": sure_size(search) if search.is_joint else agreed_size(search)})
    if ndim < 3:
        bound_size(search)
    change = {way: float(amount) for way, amount in search.change.items() if amount}
    return Mended(unsure(variants.at(change), [search.error_of(way) for way in ways]), change, search.errors)
