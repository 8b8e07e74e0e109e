"""Times cr-sparse's BSBL-BO for speed.py. It runs in an environment of its own."""

import sys
import time
from importlib import import_module

import numpy as np


def main() -> None:
    """Solve the problems in the first file; write the estimates and their times to the second."""
    import_module("jax").config.update("jax_enable_x64", True)
    bsbl = import_module("cr.sparse.block.bsbl")
    problem, options = np.load(sys.argv[1]), bsbl.bsbl_bo_options(max_iters=20)
    phi, estimates, seconds = problem["phi"], [], []
    for y in [problem["y"][0], *problem["y"]]:  # the first call compiles
        began = time.perf_counter()
        estimates.append(np.asarray(bsbl.bsbl_bo_np_jit(phi, y, 32, options=options).x))
        seconds.append(time.perf_counter() - began)
    np.savez(sys.argv[2], x=estimates[1:], seconds=seconds[1:])


if __name__ == "__main__":
    main()
