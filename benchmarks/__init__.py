"""Speed and memory. Times are the best of several runs, and are quoted as ratios within one run."""

import os

# Before numpy loads: every figure is for one thread unless it says otherwise.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[name] = "1"
