"""Import this before numpy or torch, whose thread pools read their size only once."""

import os

for _library in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "NUMBA_NUM", "TORCHINDUCTOR_COMPILE"):
    os.environ[f"{_library}_THREADS"] = "1"
