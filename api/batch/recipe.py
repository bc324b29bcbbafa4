"""What is to be done to each file."""

import hashlib
import os
import pickle
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from ..imaging.files.ome import other_parts
from ..version import __version__
from .descriptions import Description, parse
from .documents import to_json
from .microscope import Microscope

_DEFAULTS = {
    "boundary": "open",
    "standardize": True,
    "draws": 2500,
    "chains": 4,
    "sweep": "collapsed",
    "seed": 0,
}
_DEFAULT_METHODS = {"compare": "chib", "restore": "auto"}
#: What may be said of the data: to either command, and to `restore` alone. `MAPS` may be files.
MAPS = ("variance", "background")
OF_PSF_FILES = (
    "psf_origin",
    "psf_pixel_size",
    "psf_background",
    "psf_normalize",
    "psf_points",
    "psf_degree",
    "psf_columns",
)
SHARED_FACTS = (*OF_PSF_FILES, "columns", "screen", "check_psf", "psf_mend", "psf_at", "shift", "scale")
FACTS = (
    *SHARED_FACTS,
    *MAPS,
    "variance_key",
    "background_key",
    "noise",
    "saturation",
    "positive",
    "gamma",
    "memory",
    "per_frame",
    "at_resolution",
    "upsample",
)
#: Those that are used up in reading and writing the files.
READING_FACTS = (
    *OF_PSF_FILES,
    "columns",
    "variance_key",
    "background_key",
    "per_frame",
    "at_resolution",
    "psf_mend",
    "psf_at",
)


def _file_digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return ""


def members(path: Path) -> list[Path]:
    """The files that hold what is at `path`: those of a Zarr store, or a file and its other parts."""
    return (
        sorted(one for one in path.rglob("*") if one.is_file())
        if path.is_dir()
        else [path, *other_parts(path)]
    )


def digest(path: Path) -> str:
    """A hash of an image's content, which unlike its date survives a copy; empty if it cannot be read."""
    if (parts := members(path)) == [path]:
        return _file_digest(path)
    base = path if path.is_dir() else path.parent
    listing = to_json([[os.path.relpath(part, base), _file_digest(part)] for part in parts])
    return hashlib.sha256(listing.encode()).hexdigest()


def psf_sources(psf: Any) -> tuple[Any, ...]:
    """Each candidate PSF as a `Description`, a path, or whatever else `compare` takes."""
    listed = isinstance(psf, list | tuple) and any(isinstance(one, str | os.PathLike) for one in psf)
    sources = []
    for one in psf if listed else [psf]:
        source = (parse(one) or Path(one)) if isinstance(one, str) else one
        sources.append(Path(source).expanduser() if isinstance(source, os.PathLike) else source)
    return tuple(sources)


@dataclass(frozen=True)
class Recipe:
    """Everything but the input that decides a result. It names files, so it is small enough to send."""

    command: Literal["compare", "restore"]
    psfs: tuple[Any, ...]
    mask: Path | None = None
    models: Path | None = None
    key: str | int | None = None
    psf_key: str | int | None = None
    mask_key: str | int | None = None
    #: An axis, ``"auto"`` for what the file says, or None for no channels.
    channel_axis: int | str | None = "auto"
    check: bool = False
    max_samples: float | None = None
    #: As for `deconvolve`; None leaves it unsaid.
    image_prior: Any = None
    #: Further arguments of `compare` or `deconvolve`.
    settings: dict[str, Any] = field(default_factory=dict)
    #: Those of the `FACTS` that were given.
    facts: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        defaults = _DEFAULTS | {"method": _DEFAULT_METHODS[self.command]}
        if unknown := self.settings.keys() - defaults.keys() - {"model_prior", "sampler", "replicate_axis"}:
            raise TypeError(f"unknown argument {min(unknown)!r}; the settings are {', '.join(defaults)}")
        # Spelled out, so that naming a default does not count as a change of settings.
        settings = dict(sorted((defaults | self.settings).items()))
        if settings.get("sampler") == "fast":  # so that a batch from before there was a choice resumes
            del settings["sampler"]
        object.__setattr__(self, "settings", settings)
        _ = self.resolution  # refused before any work

    @property
    def files(self) -> list[Path]:
        """The files of PSFs, mask, models and maps."""
        named = (*self.psfs, self.mask, self.models, *self.facts.values())
        return [path for path in named if isinstance(path, Path)]

    @property
    def resolution(self) -> Description | None:
        """The blur under which the images are written, if there is one."""
        if (given := self.facts.get("at_resolution")) is None:
            return None
        blur = parse(given) if isinstance(given, str) else None
        if (
            not isinstance(blur, Description)
            or blur.family == "auto"
            or any(len(ends) > 1 for ends in blur.parameters)
        ):
            raise ValueError(f"a resolution is a blur with fixed numbers, like gaussian:0.8, not {given!r}")
        return blur

    def absolute(self) -> "Recipe":
        """The same recipe, for a worker that has another working folder."""
        mask, models, *psfs = (
            one.absolute() if isinstance(one, Path) else one for one in (self.mask, self.models, *self.psfs)
        )
        facts = {name: one.absolute() if isinstance(one, Path) else one for name, one in self.facts.items()}
        return replace(self, mask=mask, models=models, psfs=tuple(psfs), facts=facts)

    def fingerprint(self) -> str:
        """Changes whenever the result may: with a setting, a file's content or the release."""
        parts = vars(self) | {
            "psfs": [_identity(source) for source in self.psfs],
            "mask": self.mask and digest(self.mask),
            "models": self.models and digest(self.models),
            "max_samples": None,
            "version": __version__,
        }
        # A comparison, and the stationary restoration under given models, do not depend on the image priors.
        if (image_prior := parts.pop("image_prior")) or (self.command == "restore" and not self.models):
            parts["image_prior"] = _prior_identity(image_prior or "auto")
        if parts.pop("facts"):
            parts["facts"] = {name: _identity(self.facts[name]) for name in sorted(self.facts)}
        return hashlib.sha256(to_json(parts).encode()).hexdigest()


def _identity(source: Any) -> str:
    if isinstance(source, Description | Microscope):
        return source.text
    if isinstance(source, Path):
        return f"{source.name} {digest(source)}"
    return hashlib.sha256(pickle.dumps(source)).hexdigest()


def _prior_identity(prior: Any) -> Any:
    if isinstance(prior, Mapping):
        return {name: _prior_identity(one) for name, one in prior.items()}
    try:
        return prior if isinstance(prior, str) else _identity(prior)
    except (AttributeError, pickle.PicklingError) as error:
        raise TypeError(
            f"the image prior {prior!r} cannot be sent to the workers of a batch: define its function at the"
            " top level of a module, not as a lambda or inside another function"
        ) from error
