"""The format of saved results, as ``docs/saved-results.md`` gives it. It reads and writes plain records."""
