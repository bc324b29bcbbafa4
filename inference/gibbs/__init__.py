"""The paper's sampler: its conditionals, the NumPyro kernel, the binned sweep, traces and diagnostics."""
