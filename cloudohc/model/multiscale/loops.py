"""The inner loops and the factorisations: compiled, or under NUMBA_DISABLE_JIT in plain NumPy and LAPACK."""

from typing import Any

from cloudohc.model.jit import JIT
from cloudohc.model.multiscale import lanes, plain, triangular

loops: Any = lanes if JIT else plain
factors: Any = triangular if JIT else plain
