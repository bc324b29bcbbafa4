"""How large an image may be."""

import math
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from ..wording import either
from .errors import PathLike, TooLargeError

MAX_SAMPLES = 2048 * 2048 * 64
MAX_SAMPLES_VARIABLE = "DECONVZOO_MAX_SAMPLES"

#: Peak memory of a restoration, for each sample of the image.
BYTES_PER_SAMPLE = 150


def sample_limit(max_samples: float | None = None) -> int:
    """The limit in force: the argument, else the environment variable, else `MAX_SAMPLES`."""
    source = MAX_SAMPLES_VARIABLE if max_samples is None else "max_samples"
    given = (os.environ.get(source) or MAX_SAMPLES) if max_samples is None else max_samples
    try:
        limit = int(min(float(given), sys.maxsize))
    except (TypeError, ValueError, OverflowError):
        limit = 0
    if limit < 1:
        raise ValueError(f"{source} must be a positive number such as 5e8, not {given!r}")
    return limit


def memory_limit() -> int:
    """Bytes this process may use: the least of the machine's memory, its cgroup's and ``ulimit -v``."""
    import psutil

    limits = [psutil.virtual_memory().total, *_cgroup_limits()]
    if sys.platform != "win32":
        import resource

        soft, _ = resource.getrlimit(resource.RLIMIT_AS)
        if soft != resource.RLIM_INFINITY:
            limits.append(soft)
    return min(limits)


def _cgroup_limits(
    membership: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")
) -> Iterator[int]:
    # Containers limit the root of what they see, while job schedulers limit some ancestor of the process.
    for line in _text(membership).splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers:
            base, name = root, "memory.max"
        elif "memory" in controllers.split(","):
            base, name = root / "memory", "memory.limit_in_bytes"
        else:
            continue
        leaf = Path(group.lstrip("/"))
        for folder in (leaf, *leaf.parents):
            if (value := _text(base / folder / name)).isdigit():
                yield int(value)


def _text(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""


def check_size(
    path: PathLike,
    shape: Sequence[int],
    *,
    max_samples: float | None = None,
    bytes_per_sample: float | None = None,
) -> None:
    """Raise `TooLargeError` if an image of this shape is beyond the size limit or the memory."""
    samples = math.prod(int(size) for size in shape)
    size = f"{samples:,} samples"
    if len(shape) > 1:
        size = f"{' x '.join(map(str, shape))} = {size}"
    if samples > (limit := sample_limit(max_samples)):
        raise TooLargeError(
            path,
            f"too large: {size}, and the limit is {limit:,}; crop or bin the image, or raise the limit "
            + either("with max_samples=, ", "with ")
            + f"--max-samples or {MAX_SAMPLES_VARIABLE}",
        )
    needed = samples * (BYTES_PER_SAMPLE if bytes_per_sample is None else bytes_per_sample)
    if needed > (memory := memory_limit()):
        raise TooLargeError(
            path,
            f"too large for the memory: {size} need about {needed / 1e9:.3g} GB, and this process may use "
            f"{memory / 1e9:.3g} GB; use a larger machine, or crop or bin the image "
            "(read(path, bytes_per_sample=16) loads it for that)",
        )
