import os

# Test processes run side by side, and a BLAS thread that spins takes a core from another.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
