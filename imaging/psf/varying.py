"""A PSF that changes over the field, as a few kernels that are blended by weights on a lattice."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np
import scipy

from ..arrays import numeric_array
from ..finding import Finding
from ..fourier import Grid
from .blur import Blur, Kernel

#: Modes are kept until no kernel is off by more than this share of its norm, but no more than so many.
_TOLERANCE, _MOST_MODES = 3e-3, 16
#: If that many leave more than this share, the user is told.
_ROUGH = 0.03
#: A smooth change is tabulated at this many places along each axis, by the number of axes.
_NODES = {1: 257, 2: 65, 3: 17}
#: Scattered places are nodes themselves, unless the lattice would then have more points than this.
_LARGEST_LATTICE = 100_000


def tents(nodes: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Each node's share at each of the `places`: straight between nodes, and level beyond the last."""
    return np.array([np.interp(places, nodes, row) for row in np.eye(len(nodes))])


class Varying(Blur):
    """A point at ``p`` has the image ``sum(weights[k](p) * modes[k])``. Build one with `varying`.

    As a single kernel it is the mean over the frame.

    Parameters
    ----------
    modes
        Kernels along the first axis.
    nodes, weights
        The lattice, as pixel indices along each axis, and each mode's weight on it.
    frame
        The shape of the data, once that is known.
    left
        The largest share of a kernel that the modes leave out.
    origin
        Where these data were cut from their image.
    """

    def __init__(
        self,
        modes: np.ndarray,
        nodes: Sequence[np.ndarray],
        weights: np.ndarray,
        frame: tuple[int, ...] | None = None,
        left: float = 0.0,
        origin: tuple[int, ...] = (),
    ) -> None:
        self.origin = origin or (0,) * len(nodes)
        self.modes, self.nodes, self.weights, self.frame, self.left = modes, nodes, weights, frame, left

    @staticmethod
    def blended(kernels: np.ndarray, nodes: Sequence[np.ndarray], shares: np.ndarray) -> "Varying":
        """The `kernels` blended by their `shares` at the `nodes`, in as few modes as will do."""
        flat, blend = kernels.reshape(len(kernels), -1), shares.reshape(len(kernels), -1).T
        basis, triangle = np.linalg.qr(flat.T)
        each = (blend / (blend @ flat.sum(axis=1))[:, None]) @ triangle.T
        mean, norms = each.mean(axis=0), np.linalg.norm(each, axis=1)
        axes = np.linalg.svd(each - mean, full_matrices=False)[2]
        amounts = (each - mean) @ axes.T
        lost = np.append(np.max(np.cumsum(amounts[:, ::-1] ** 2, axis=1).T ** 0.5 / norms, axis=1)[::-1], 0.0)
        kept = min(int(np.argmax(lost <= _TOLERANCE)), _MOST_MODES - 1)
        modes = (np.vstack([mean, axes[:kept]]) @ basis.T).reshape(-1, *kernels.shape[1:])
        weights = np.vstack([np.ones(len(each)), amounts[:, :kept].T]).reshape(-1, *shares.shape[1:])
        return Varying(modes, nodes, weights, left=float(lost[kept]))

    @staticmethod
    def polynomial(coefficients: Any, powers: Any, centre: Any, scale: Any) -> "Varying":
        """At ``p``, ``sum(coefficients[j] * prod(((p - centre) / scale) ** powers[j]))``, with a sum of 1.

        Beyond ``centre +- scale`` it changes no more.
        """
        powers, ndim = np.asarray(powers), np.ndim(coefficients) - 1
        units = [np.linspace(-1, 1, _NODES[ndim]) if used else np.zeros(1) for used in powers.any(axis=0)]
        shares = [reduce(np.multiply.outer, map(np.power, units, row)) for row in powers]
        centre, scale = np.broadcast_to(centre, ndim), np.broadcast_to(scale, ndim)
        nodes = [c + s * unit for c, s, unit in zip(centre, scale, units, strict=True)]
        return Varying.blended(np.asarray(coefficients, float), nodes, np.array(shares))

    def __repr__(self) -> str:
        return f"varying({'x'.join(map(str, self.modes.shape[1:]))}, {len(self.modes)} modes)"

    @property
    def ndim(self) -> int:
        return self.modes.ndim - 1

    def _contracted(self, shares: Sequence[np.ndarray]) -> np.ndarray:
        return reduce(lambda weights, share: np.tensordot(weights, share, (1, 0)), shares, self.weights)

    def weights_at(self, places: Sequence[np.ndarray]) -> np.ndarray:
        """Each mode's weight on the lattice that has these `places` along each axis."""
        return self._contracted(list(map(tents, self.nodes, places)))

    def kernel_at(self, position: Any) -> np.ndarray:
        """The image of a point at `position`, in pixel indices."""
        place = numeric_array(position, "the position").reshape(-1, 1)
        if len(place) != self.ndim:
            raise ValueError(f"the position needs {self.ndim} indices, not {len(place)}")
        return np.tensordot(self.weights_at(list(place)).ravel(), self.modes, 1)

    @cached_property
    def _mean(self) -> Kernel:
        places = self.nodes if self.frame is None else map(np.arange, self.frame)
        shares = [tents(*pair).mean(axis=1, keepdims=True) for pair in zip(self.nodes, places, strict=True)]
        return Kernel(np.tensordot(self._contracted(shares).ravel(), self.modes, 1))

    def kernel(self, ndim: int = 2) -> np.ndarray:
        return self._mean.kernel()

    def on(self, grid: Grid) -> np.ndarray:
        """The phase of the mean kernel, with the mean power of all: as the data's spectrum shows it."""
        places = self.nodes if self.frame is None else [np.linspace(0, n - 1, min(n, 33)) for n in self.frame]
        weights = self.weights_at(places).reshape(len(self.modes), -1)
        transfers = np.array([grid.transfer(mode) for mode in self.modes])
        blended = np.tensordot(weights @ weights.T / weights.shape[1], transfers, 1)
        power = np.sum(transfers.conj() * blended, axis=0).real.clip(0)
        return np.sqrt(power) * np.exp(1j * np.angle(np.tensordot(weights.mean(axis=1), transfers, 1)))

    def sharpest(self) -> Kernel:
        """The kernel with the highest sum of squares in the frame."""
        places = self.nodes if self.frame is None else [np.linspace(0, n - 1, min(n, 9)) for n in self.frame]
        kernels = np.tensordot(self.weights_at(places).reshape(len(self.modes), -1).T, self.modes, 1)
        return Kernel(max(kernels, key=lambda kernel: np.sum(kernel**2)), placed=True)

    def _findings(self) -> list[Finding]:
        words = (
            f"the kernels differ in more ways than {_MOST_MODES} modes can follow, and one is off by"
            f" {self.left:.0%}: if that is not their noise, restore parts of the field one by one"
        )
        return self._mean.findings() + [Finding("psf_modes", words, share=self.left)] * (self.left > _ROUGH)

    def within(self, box: Sequence[slice]) -> "Varying":
        """The same PSF for the data in a `box`."""
        nodes = [nodes - side.start for nodes, side in zip(self.nodes, box, strict=True)]
        frame = tuple(side.stop - side.start for side in box)
        origin = tuple(int(at + side.start) for at, side in zip(self.origin, box, strict=True))
        return Varying(self.modes, nodes, self.weights, frame, self.left, origin)

    def for_data(self, shape: tuple[int, ...]) -> "Varying":
        super().for_data(shape)
        if any(len(at) > 1 and (at[0] >= n or at[-1] < 0) for at, n in zip(self.nodes, shape, strict=True)):
            raise ValueError(
                f"the PSF's positions all lie outside the image of shape {shape}: give them as pixel indices,"
                " in the order of its axes"
            )
        return self.within([slice(0, n) for n in shape])


def varies(blurs: Iterable[Blur]) -> bool:
    """Whether any of them changes over the field."""
    return any(isinstance(blur, Varying) for blur in blurs)


def blurs_within(blurs: Mapping[str, Blur], box: Sequence[slice]) -> dict[str, Blur]:
    """The same candidates for the data in a `box`."""
    return {name: one.within(box) if isinstance(one, Varying) else one for name, one in blurs.items()}


def _stacked(kernels: Any, ndim: int) -> np.ndarray:
    """Checked kernels of one shape, each with its origin at ``size // 2``."""
    if not np.iterable(kernels) or not len(kernels := list(kernels)):
        raise ValueError("kernels must be a list of kernels, or an array with them along its first axis")
    each = [np.asarray((one if isinstance(one, Blur) else Kernel(one)).kernel(ndim)) for one in kernels]
    if not np.allclose([one.sum() for one in each], 1):
        raise ValueError("a PSF that varies must spread light: band-pass kernels cannot be blended")
    if len({one.ndim for one in each}) > 1:
        raise ValueError("the kernels must all have the same number of axes")
    shape = np.max([one.shape for one in each], axis=0)
    before = [shape // 2 - np.array(one.shape) // 2 for one in each]
    return np.array(
        [np.pad(one, np.transpose([n, shape - one.shape - n])) for one, n in zip(each, before, strict=True)]
    )


def _scattered(places: np.ndarray, nodes: list[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray]:
    """A lattice, and the share of each of the `places` on it, by thin-plate splines."""
    even = [np.unique(np.linspace(at[0], at[-1], _NODES[len(nodes)])) for at in nodes]
    both = list(map(np.union1d, nodes, even))
    nodes = both if np.prod(list(map(len, both))) <= _LARGEST_LATTICE else even
    lattice, centre = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1), places.mean(axis=0)
    _, sizes, axes = np.linalg.svd(places - centre, full_matrices=False)
    spanned = axes[sizes > 1e-9 * sizes[0]].T  # the places may lie on a line
    spline = scipy.interpolate.RBFInterpolator((places - centre) @ spanned, np.eye(len(places)))
    shares = spline((lattice - centre).reshape(-1, len(nodes)) @ spanned)
    return nodes, shares.T.reshape(-1, *lattice.shape[:-1])


def varying(kernels: Any, positions: Any) -> Varying:
    """A PSF that changes over the field: ``kernels[n]`` is the image of a point at ``positions[n]``.

    Kernels on a full grid are blended linearly, and scattered ones by splines. Beyond the outermost positions
    the PSF changes no more. The time that a restoration takes follows the number of ways in which the kernels
    differ, not their count.

    Parameters
    ----------
    kernels
        Arrays with their origins at ``size // 2``, or blurs. Each is scaled to a sum of 1.
    positions
        One row of pixel indices for each, in the order of the image's axes: ``(y, x)``.
    """
    places = numeric_array(positions, "the positions")
    places = places[:, None] if places.ndim == 1 else places
    stack = _stacked(kernels, places.shape[-1] if places.ndim else 1)
    if places.shape != (len(stack), stack.ndim - 1) or not np.isfinite(places).all():
        raise ValueError(
            f"{len(stack)} kernels of {stack.ndim - 1} axes need finite positions of shape"
            f" {(len(stack), stack.ndim - 1)}, not {places.shape}"
        )
    if len(np.unique(places, axis=0)) < len(places):
        raise ValueError("two kernels have the same position")
    nodes = [np.unique(along) for along in places.T]
    if np.prod(sizes := list(map(len, nodes))) > len(places):
        return Varying.blended(stack, *_scattered(places, nodes))
    shares = np.eye(len(stack))[:, np.lexsort(places.T[::-1])].reshape(-1, *sizes)
    return Varying.blended(stack, nodes, shares)
