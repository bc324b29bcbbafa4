"""The commands and their flags. Nothing here may import a numerical library."""

import argparse
import sys
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from ..version import __version__
from .terminal import tell

METHODS = ("chib", "quadrature", "exact", "auto", "rjmcmc", "laplace", "wbic", "bic", "aic")
IMAGE_PRIORS = (
    "auto",
    "stationary",
    "patches",
    "total_variation",
    "envelope",
    "points",
    "square_root",
    "spikes",
    "log_normal",
    "sparse",
)
_PSF = (
    "a file; widefield, confocal, light_sheet or two_photon, with the image file's optics or NAME=VALUE,..."
    " after a colon; or gaussian:SIGMA, disk:RADIUS, motion:LENGTH,ANGLE, airy:RADIUS, moffat:FWHM,"
    " sinc:WIDTH, none, free or auto; a range such as disk:1..8 is learned;"
    " repeat the flag to let the data choose"
)
#: These abbreviations were unique before there were flags that start alike, and keep their meaning.
_ABBREVIATED = {
    "--b": "--boundary",
    "--k": "--key",
    "--ke": "--key",
    "--me": "--method",
    "--no-s": "--no-standardize",
    "--o": "--output",
    "--a": "--also",
    "--po": "--positive",
    "--psf-": "--psf-key",
    "--r": "--report",
    "--re": "--report",
    "--rep": "--report",
    "--sa": "--save",
    "--sc": "--scheduler",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        tell("error", f"{message}; see {self.prog} --help")
        self.exit(2)


def _whole(least: int) -> Callable[[str], int]:
    def convert(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"must be a whole number of at least {least}, not {text!r}")
        return int(text)

    return convert


def _axis(text: str) -> int | str | None:
    if text in ("auto", "none"):
        return None if text == "none" else text
    if not text.removeprefix("-").isdecimal():
        raise argparse.ArgumentTypeError(f"must be a number, auto or none, not {text!r}")
    return int(text)


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _numbers(text: str) -> tuple[float, ...]:
    try:
        return tuple(map(float, text.split(",")))
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be a number, or one for each axis, not {text!r}") from None


def _origin(text: str) -> str | tuple[int, ...]:
    if text in ("centre", "peak", "centroid"):
        return text
    if not all(part.strip().isdecimal() for part in text.split(",")):
        raise argparse.ArgumentTypeError(f"must be centre, peak, centroid or an index like 3,4, not {text!r}")
    return tuple(map(int, text.split(",")))


def _facts(parser: argparse.ArgumentParser, restore: bool) -> None:
    add = parser.add_argument_group("what is known of the data").add_argument
    add("--psf-origin", type=_origin, metavar="AT", help="in a PSF file: centre, peak, centroid or an index")
    add("--psf-pixel-size", type=_numbers, metavar="X", help="its pixel over the image's (as the files say)")
    add("--psf-background", type=_number_or_text, metavar="X|auto", help="a level to take off a PSF file")
    add(
        "--psf-points", action="store_true", default=None, help="the PSF file shows beads or stars to average"
    )
    add(
        "--psf-degree", type=int, metavar="N", help="with those, the degree to which it varies over the field"
    )
    add("--psf-normalize", action=argparse.BooleanOptionalAction, help="scale it to sum 1 (unless band-pass)")
    off: dict[str, Any] = {"action": "store_false", "default": None}
    add(
        "--psf-mend", action="store_true", default=None, help="the PSF is only nearly right: learn from there"
    )
    add("--no-check-psf", dest="check_psf", help="trust the PSF, whatever the data say", **off)
    add("--no-screen", dest="screen", help="do not look for bad and saturated pixels", **off)
    if not restore:
        return
    add("--noise", choices=("auto", "gaussian", "poisson", "camera"), help="the kind of noise (auto)")
    add("--gain", type=float, metavar="X", help="what one photon adds to a camera's data")
    add("--offset", type=float, metavar="X", help="a camera's value in the dark")
    add("--read-noise", type=float, metavar="X", help="a camera's standard deviation in the dark")
    add("--variance", type=_number_or_text, metavar="X|FILE", help="the noise's variance, or a map of it")
    add("--variance-key", metavar="KEY", help="which image, if that file holds several")
    add("--background", type=_number_or_text, metavar="X|FILE", help="light that was added after the blur")
    add("--background-key", metavar="KEY", help="which image, if that file holds several")
    add("--saturation", type=float, metavar="X", help="values from here up are only lower bounds")
    add("--positive", action=argparse.BooleanOptionalAction, help="the scene is not negative (from the data)")
    add("--gamma", type=_number_or_text, metavar="CURVE", help="srgb, or a power like 2.2: restore the light")


def _sampling(group: Any, boundary: str) -> None:
    add = group.add_argument
    add("--boundary", choices=("open", "periodic"), default=boundary, help="the edges (%(default)s)")
    add("--draws", type=_whole(10), default=2500, metavar="N", help="draws in each chain (%(default)s)")
    add("--chains", type=_whole(1), default=4, metavar="N", help="number of chains (%(default)s)")
    add("--sweep", choices=("collapsed", "paper"), default="collapsed", help="the Gibbs sweep (%(default)s)")
    add("--seed", type=_whole(0), default=0, metavar="N", help="same seed, same result (%(default)s)")


def _running(parser: argparse.ArgumentParser, title: str, progress: bool | None) -> Any:
    add = parser.add_argument
    add("--json", action="store_true", help="print the results as JSON")
    add("--progress", action=argparse.BooleanOptionalAction, default=progress, help="show a progress bar")
    group = parser.add_argument_group(title)
    where = group.add_mutually_exclusive_group()
    where.add_argument("--workers", type=_whole(1), metavar="N", help="local processes (one for each core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler's workers")
    return group


def _images(parser: argparse.ArgumentParser, restore: bool) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", metavar="IMAGE", help="a file; several files or a folder make a batch")
    add("--psf", action="append", required=True, help=_PSF)
    output = "the restored image, or a batch's folder" if restore else "a batch's folder, to resume from"
    add("-o", "--output", required=restore, metavar="OUT" if restore else "FOLDER", help=output)

    add = parser.add_argument_group("reading").add_argument
    add("--mask", metavar="FILE", help="an image that is nonzero where a pixel is missing")
    add(
        "--channel-axis",
        type=_axis,
        default="auto",
        metavar="AXIS",
        help="a number, or none (as the file says)",
    )
    add("--key", help="which image, if the file holds several")
    add("--psf-key", metavar="KEY", help="the same for the PSF")
    add("--mask-key", metavar="KEY", help="the same for the mask")
    add("--columns", metavar="X,Y", help="in a table: the signal, or the x column and then the signals")
    add("--psf-columns", metavar="X,Y", help="the same for the PSF")
    add("--max-samples", type=float, metavar="N", help="the size limit (2048 x 2048 x 64 samples)")

    _facts(parser, restore)

    add = parser.add_argument_group("several exposures, and a PSF that varies").add_argument
    add(
        "--exposures", action="store_true", help="the files show one scene; {} in a file's name is each one's"
    )
    each: dict[str, Any] = {"action": "append", "type": _numbers}
    add("--shift", metavar="DY,DX", help="once for each exposure (from the data and the WCS)", **each)
    add("--scale", action="append", type=float, metavar="X", help="once for each exposure (from the data)")
    add(
        "--psf-at",
        metavar="Y,X",
        help="once for each --psf: they make one that varies over the field",
        **each,
    )
    if restore:
        add("--upsample", type=_whole(1), metavar="N", help="the result's pixels along each axis of a file's")

    if not restore:
        group = parser.add_argument_group("different scenes that share a model and its parameters")
        add = group.add_mutually_exclusive_group().add_argument
        add("--replicates", action="store_true", help="the files get one joint evidence")
        add("--replicate-axis", type=int, metavar="AXIS", help="so do the images along this axis of a file")

    group = parser.add_argument_group("inference")
    add = group.add_argument
    add("--models", metavar="FILE.py", help="a Python file that defines the dict `models`")
    if restore:
        priors = "%(choices)s; repeat the flag to choose among several (auto; with --models, stationary)"
        add("--image-prior", action="append", choices=IMAGE_PRIORS, metavar="NAME", help=priors)
        add("--at-resolution", metavar="PSF", help="write the scene under a narrower blur, like gaussian:0.8")
    method = "auto" if restore else "chib"
    add("--method", choices=METHODS, default=method, metavar="NAME", help="%(choices)s (%(default)s)")
    _sampling(group, "open")
    add("--sampler", choices=("fast", "numpyro"), default="fast", help="runs Chib's chains (%(default)s)")
    add("--no-standardize", dest="standardize", action="store_false", help="the paper's zero-mean model")
    add("--check", action="store_true", help="test whether the best model describes the data at all")

    if restore:
        add = parser.add_argument_group("large data and time series").add_argument
        add(
            "--memory",
            metavar="SIZE",
            help="such as 4GB: work in tiles to stay below it (80 %% of the machine's)",
        )
        add("--per-frame", action="store_true", default=None, help="choose a model for each frame in time")

    add = parser.add_argument_group("further outputs of one file").add_argument
    if restore:
        add("--std", metavar="OUT", help="each pixel's standard deviation")
        add("--points", metavar="OUT", help="the table of stars or beads, as .csv or .fits")
        add("--kernel", metavar="OUT", help="the PSF that was used, to give as --psf for other images")
    add("--report", metavar="OUT.html", help="one page with the ranking, diagnostics and pictures")
    add("--save", metavar="OUT.nc", help="the whole result, for deconvzoo.load and xarray")

    add = _running(parser, "batches", None).add_argument
    extras = ("std", "points", "kernel", "report", "save") if restore else ("report", "save")
    add("--also", action="append", default=[], choices=extras, help="a further output for each file")
    if restore:
        add("--format", metavar="EXT", help="the images' extension (after the input)")
    parser.set_defaults(std=None, points=None, kernel=None, format=None, image_prior=None)
    parser.set_defaults(replicates=False, replicate_axis=None)


def _study(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", default="deconvzoo-study", metavar="FOLDER", help="to write to (%(default)s)")
    add("--no-figures", dest="figures", action="store_false", help="write only the numbers")
    group = parser.add_argument_group("the experiment")
    add = group.add_argument
    methods = "%(choices)s; may be repeated; quadrature is always run too (chib)"
    add("--method", action="append", choices=METHODS, metavar="NAME", help=methods)
    add("--omega", type=float, default=0.1, help="the PSDs' bandwidth in cycles per sample (%(default)s)")
    add("--size", type=_whole(4), default=128, metavar="N", help="the images' side (%(default)s)")
    add("--repeats", type=_whole(1), default=50, metavar="N", help="images for each true model (%(default)s)")
    _sampling(group, "periodic")
    _running(parser, "workers", True)


def _spelled_out(argv: Sequence[str]) -> list[str]:
    words = list(argv)
    if words and words[0] in ("compare", "restore"):
        for k, word in enumerate(words[: words.index("--") if "--" in words else None]):
            flag, sign, value = word.partition("=")
            words[k] = _ABBREVIATED.get(flag, flag) + sign + value
    return words


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """The arguments. A mistake ends the process with one line and status 2."""
    parser = _Parser(prog="deconvzoo", description="Bayesian image deconvolution that chooses its own model.")
    parser.add_argument("--version", action="version", version=f"deconvzoo {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    purposes = {
        "compare": "rank the models of an image by their evidence",
        "restore": "deconvolve an image",
        "demo": "blur and restore a drawn scene; needs no input",
        "samples": "write the simulated files that the manual works on",
        "study": "run the paper's model-selection experiment",
    }
    each = {
        name: commands.add_parser(name, help=purpose, description=f"{purpose.capitalize()}.")
        for name, purpose in purposes.items()
    }
    _images(each["compare"], restore=False)
    _images(each["restore"], restore=True)
    _study(each["study"])
    each["demo"].add_argument("-o", "--output", metavar="FIGURE", help="the figure (deconvzoo-demo.png)")
    each["samples"].add_argument(
        "-o", "--output", default=".", metavar="FOLDER", help="to write to (%(default)s)"
    )
    for name in ("restore", "demo"):
        each[name].add_argument(
            "-v", "--verbose", action="store_true", help="print the tables of models and priors"
        )
    for command in each.values():
        command.add_argument(
            "--force", action="store_true", help="replace existing files, but never an input"
        )
        command.add_argument("--traceback", action="store_true", help="on an error, show where it arose")
    return parser.parse_args(_spelled_out(sys.argv[1:] if argv is None else argv))
