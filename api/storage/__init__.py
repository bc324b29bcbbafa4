"""Saved results: NetCDF files, laid out as ``docs/saved-results.md`` says."""

from .container import FORMAT_VERSION, ForeignFileError, NewerFileError
from .results import load, save

__all__ = ["FORMAT_VERSION", "ForeignFileError", "NewerFileError", "load", "save"]
