"""The call of `deconvolve` that the widget makes. Each part of it is both a value and its Python text."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..batch.microscope import Microscope
from ..batch.pixel_sizes import SAME_SIZE
from ..imaging import psf
from ..imaging.lazy import Box
from .known import finest

#: What the form calls a microscope's numbers. Lengths are in nm.
NUMBERS = {
    "na": "Numerical aperture",
    "wavelength": "Emission (nm)",
    "excitation": "Excitation (nm)",
    "pinhole": "Pinhole (Airy units)",
    "thickness": "Sheet's thickness (nm)",
    "immersion_index": "Immersion index",
    "pixel": "Pixel (nm)",
    "height": "Pixel's height (nm)",
    "step": "Between planes (nm)",
}


class Term(NamedTuple):
    """An expression, and a function that computes it. That may take long."""

    text: str
    value: Callable[[], Any]


def _plain(value: Any) -> Term:
    return value if isinstance(value, Term) else Term(repr(value), lambda: value)


def called(name: str, function: Callable[..., Any], *arguments: Any, **options: Any) -> Term:
    """A call whose arguments are terms or plain values."""
    given, named = list(map(_plain, arguments)), {key: _plain(one) for key, one in options.items()}
    texts = [one.text for one in given] + [f"{key}={one.text}" for key, one in named.items()]
    return Term(
        f"{name}({', '.join(texts)})",
        lambda: function(*(one.value() for one in given), **{key: one.value() for key, one in named.items()}),
    )


def data_of(layer: Any, box: Box | None = None) -> Term:
    """A layer's array, as napari's console names it."""
    text, data = f"viewer.layers[{layer.name!r}].data" + "[0]" * layer.multiscale, finest(layer)
    if box is None:
        return Term(text, lambda: data)
    return Term(text + f"[{', '.join(f'{span.start}:{span.stop}' for span in box)}]", lambda: data[box])


def checked_axes(text: str, layer: Any) -> str:
    """The letters of the layer's axes, with ``C`` added for the colours of an RGB image."""
    letters = "".join(text.upper().replace(",", " ").split())
    if not len(letters) == len(set(letters) & set("TCZYX")) == layer.ndim or not set(letters) & set("ZYX"):
        raise ValueError(
            f"the image has {layer.ndim} axes, so Axes needs that many different letters: T for time, C for"
            " channels, and Z, Y or X for those that are blurred"
        )
    if layer.rgb and "C" in letters:
        raise ValueError("the colours of an RGB image are its channels, so no other axis can be C")
    return letters + "C" * layer.rgb


def space(axes: str) -> str:
    return "".join(letter for letter in axes if letter in "ZYX")


def number(text: str, what: str) -> float:
    """A finite number from the form."""
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise ValueError(f"{what} must be a number with a decimal point, not {text.strip()!r}")


def needed(kind: str, ndim: int) -> list[str]:
    """The `NUMBERS` without which this kind of microscope has no PSF."""
    return Microscope(kind, kind, {}).needed(ndim)


def from_optics(kind: str, texts: Mapping[str, str], axes: str, channels: int) -> Term:
    """A microscope's PSF, or one for each channel. Its `NUMBERS` may list a value for each."""
    if space(axes) not in ("YX", "ZYX"):
        raise ValueError(
            f"a microscope's PSF is for the axes YX or ZYX, but those of space are {space(axes)}"
        )
    names = needed(kind, len(space(axes)))
    if missing := [NUMBERS[name] for name in names if not texts[name].strip()]:
        raise ValueError(f"the PSF still needs: {', '.join(missing)}")
    texts = {name: texts[name] for name in names} | {"height": texts["height"].strip() or texts["pixel"]}
    lists = {name: [number(one, NUMBERS[name]) for one in text.split("/")] for name, text in texts.items()}
    for name, values in lists.items():
        if len(values) not in (1, channels):
            raise ValueError(f"{NUMBERS[name]} has {len(values)} values, but the channels number {channels}")
    each = []
    for k in range(max(map(len, lists.values()))):
        own: dict[str, Any] = {name: values[k % len(values)] for name, values in lists.items()}
        own["voxel_size"] = tuple(own.pop(name) for name in ("step", "height", "pixel") if name in own)
        each.append(called(f"dz.psf.{kind}", getattr(psf, kind), **own))
    if len(each) == 1:
        return each[0]
    return Term(f"[{', '.join(one.text for one in each)}]", lambda: [one.value() for one in each])


def _relative_size(own: Mapping[str, float], image: Mapping[str, float], axes: str) -> dict[str, Any]:
    """The argument that resamples a kernel, if both layers' steps are known and they differ."""
    ratios = [round(own[a] / image[a], 6) if a in own and a in image else 1.0 for a in space(axes)]
    return {"pixel_size": tuple(ratios)} if max(abs(ratio - 1) for ratio in ratios) > SAME_SIZE else {}


def from_layer(
    layer: Any, axes: str, steps: tuple[Mapping[str, float], Mapping[str, float]], beads: bool, measured: bool
) -> Term:
    """The PSF that a layer shows as `beads`, or else whole. `steps` are that layer's and the image's.

    One that is `measured` has a background, and need not be centred.
    """
    if layer.rgb or layer.ndim != len(space(axes)):
        raise ValueError(
            f"the PSF's layer must be one channel with the image's axes of space, {space(axes)}, but"
            f" {layer.name!r} has the shape {tuple(finest(layer).shape)}"
        )
    options, array = _relative_size(*steps, axes), data_of(layer)
    if not beads:
        options |= {"origin": "peak", "background": "auto"} if measured else {}
        return called("dz.psf.kernel", psf.kernel, array, **options)
    points = called("dz.psf.from_points", psf.from_points, array)
    kernel = Term(points.text + ".kernel()", lambda: points.value().kernel())
    return called("dz.psf.kernel", psf.kernel, kernel, **options) if options else points


def visible(layer: Any, axes: str, shown: tuple[int, ...], point: tuple[float, ...]) -> Box:
    """What is in view along the `shown` axes of the layer, and the frame in time at the world's `point`."""
    shape, place = finest(layer).shape, layer.world_to_data(point)
    factors = layer.downsample_factors[layer.data_level] if layer.multiscale else np.ones(layer.ndim)
    first, last = layer.corner_pixels
    box = []
    for k, (letter, size) in enumerate(zip(axes[: layer.ndim], shape, strict=False)):
        span = (first[k] * factors[k], (last[k] + 1) * factors[k]) if k in shown else (0, size)
        if letter == "T" and k not in shown:
            span = (frame := np.clip(np.rint(place[k]), 0, size - 1), frame + 1)
        box.append(slice(*np.clip(span, 0, size).astype(int).tolist()))
    return tuple(box)


class Call(NamedTuple):
    """The arguments of `deconvolve`. `start` is where the data lie in their layer."""

    data: Term
    psf: Term
    options: dict[str, Any]
    start: tuple[int, ...]

    @staticmethod
    def of(layer: Any, axes: str, blur: Term | str, box: Box | None, background: str) -> "Call":
        options: dict[str, Any] = {
            name: axes.index(letter)
            for name, letter in (("channel_axis", "C"), ("time_axis", "T"))
            if letter in axes
        }
        start = (0,) * layer.ndim if box is None else tuple(span.start for span in box)
        if layer.rgb and finest(layer).shape[-1] == 4:  # without the opacity
            box = (*(box or (slice(0, n) for n in finest(layer).shape[:-1])), slice(0, 3))
        if background.strip():
            options["background"] = number(background, "Background")
        return Call(data_of(layer, box), _plain(blur), options, start)

    @property
    def text(self) -> str:
        """Lines for napari's console."""
        arguments = "".join(f", {name}={value!r}" for name, value in self.options.items())
        return (
            f"import deconvzoo as dz\n\ny = {self.data.text}\npsf = {self.psf.text}\n"
            f"restored = dz.deconvolve(y, psf{arguments})\n"
        )
