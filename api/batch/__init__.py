"""From files to results: one file or many, in this process, on local cores or on a cluster."""

from .running import compare_files, restore_files

__all__ = ["compare_files", "restore_files"]
