"""Reading MATLAB's .mat files, with the axes in the order that MATLAB shows."""

import math

import numpy as np

from .errors import DamagedFileError, FileError
from .hdf5 import values
from .picture import Picture
from .request import Choice, Request

_DTYPES = {"double": "float64", "single": "float32", "logical": "uint8"} | {
    f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def read_mat(request: Request) -> Picture:
    """Read one numeric variable of a .mat file of any version."""
    from scipy.io import matlab

    with request.path.open("rb") as file:
        try:
            major, _ = matlab.matfile_version(file)
            if major == 0:  # Version 4 has no signature, so any binary file may pass for it.
                matlab.whosmat(file)
        except (ValueError, TypeError, LookupError, matlab.MatReadError) as error:
            raise DamagedFileError(
                request.path, "mislabelled or truncated: it has no MATLAB header (in Octave, use save -v7)"
            ) from error
        if major == 2:
            return _read_hdf5(request)
        variables = {name: (tuple(shape), kind) for name, shape, kind in matlab.whosmat(file)}
        name = _choose(request, variables)
        data = matlab.loadmat(file, variable_names=[name])[name]
    # MATLAB stores doubles that happen to be whole numbers in the smallest integer type.
    return Picture(data if np.iscomplexobj(data) else data.astype(_DTYPES[variables[name][1]], copy=False))


def _read_hdf5(request: Request) -> Picture:
    import h5py

    with h5py.File(request.path, "r") as file:
        variables: dict[str, tuple[tuple[int, ...], str]] = {}
        for name in file:
            # MATLAB writes neither links nor external storage, which would read from other files.
            if name.startswith("#") or not isinstance(file.get(name, getlink=True), h5py.HardLink):
                continue
            item = file[name]
            kind = item.attrs.get("MATLAB_class", b"unknown")
            kind = kind.decode() if isinstance(kind, bytes) else str(kind)
            if not isinstance(item, h5py.Dataset):
                variables[name] = ((), "sparse" if "MATLAB_sparse" in item.attrs else kind)
            elif not (item.attrs.get("MATLAB_empty") or item.external or item.is_virtual):
                variables[name] = (item.shape[::-1], kind)
        data = values(request.path, file[_choose(request, variables)])
    if data.dtype.names == ("real", "imag"):
        data = data["real"] + 1j * data["imag"]
    return Picture(data.T)  # HDF5 lists the axes of a column-major array backwards.


def _choose(request: Request, variables: dict[str, tuple[tuple[int, ...], str]]) -> str:
    choices = [
        Choice(None, name, shape)
        for name, (shape, kind) in variables.items()
        if kind in _DTYPES and not name.startswith("__") and (math.prod(shape) > 1 or name == request.key)
    ]
    if not choices:
        found = ", ".join(f"{name!r} ({kind})" for name, (_, kind) in variables.items()) or "none"
        raise FileError(
            request.path,
            f"holds no numeric array (variables: {found}); save the image as a full matrix of its own",
        )
    chosen = request.choose(choices)
    request.check_size(chosen.shape)
    return chosen.name
