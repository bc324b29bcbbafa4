"""The format of saved results, as ``docs/saved-format.md`` gives it. It reads and writes plain records."""
