"""Processor time of the OpenCL back end over that of the C one: of interest for a driver such as PoCL.

POCL_MAX_PTHREAD_COUNT=1 python benchmarks/opencl.py [CELLS]
"""

import sys
from time import process_time

import rheodg


def seconds_per_step(backend: str, cells: int) -> float:
    case = rheodg.Case.from_dict(
        {
            "mesh": {"box": {"lower": [0, 0], "upper": [1, 1], "cells": [cells, cells]}},
            "fluid": {"law": "carreau", "nu_0": 0.02, "nu_inf": 0.002, "lambda": 1, "n": 0.5},
            "boundary": {"ymax": {"type": "velocity", "velocity": [1, 0]}, "default": {"type": "wall"}},
            "method": {"degree": 2},
            "time": {"end": 2 / cells, "step": 0.25 / cells},
            "solver": {"backend": backend, "rtol": 1e-4},
        }
    )
    times = [process_time() for _ in rheodg.Simulation(case)]
    return min(after - before for before, after in zip(times[3:], times[4:]))  # the first steps build kernels


if __name__ == "__main__":
    cells = int(sys.argv[1]) if sys.argv[1:] else 128
    c, opencl = (seconds_per_step(backend, cells) for backend in ("c", "opencl"))
    print(
        f"{22 * cells**2} DoFs: a step takes {c:.3f} s in C, {opencl:.3f} s in OpenCL: {opencl / c:.1f} times"
    )
