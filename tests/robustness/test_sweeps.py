"""A program that runs case after case holds the memory of one."""

import gc
import re
import weakref

import ranks
from boundaries.cases import flow_of
from robustness.runs import channel


def test_a_new_flow_frees_the_last_one_and_its_petsc_objects():
    printed = ranks.succeed(2, __file__)
    assert re.findall(r"Total entries: (\d+)", printed) == ["0", "0"]


if __name__ == "__main__":
    case = channel({"mesh.refine": 3})
    gc.disable()  # large arrays never prompt a collection, and small objects do so at random
    earlier = weakref.ref(flow_of(case).grid)
    later = flow_of(case)
    assert earlier() is None

    from petsc4py import PETSc

    PETSc.garbage_view(later.comm)
