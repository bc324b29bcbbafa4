import os

# Test processes run side by side, and a BLAS thread that spins takes a core from another.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The tests compile much and run it little.
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=0")
