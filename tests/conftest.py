import os
from importlib.metadata import version

import pytest

# Test processes run side by side, and a BLAS thread that spins takes a core from another.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The tests compile much and run it little. The older emitters take a third less time, and later JAX has none.
_OLDER_EMITTERS = " --xla_cpu_use_fusion_emitters=false" * version("jaxlib").startswith("0.10.")
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=0" + _OLDER_EMITTERS)


@pytest.fixture
def few_draws(monkeypatch):
    """Rough error bars, for tests that only pass them on."""
    monkeypatch.setattr("deconvzoo.restoring.declared._MOST_DRAWS", 24)
    monkeypatch.setattr("deconvzoo.inference.image.posterior._DRAW_BUDGET", 1)
