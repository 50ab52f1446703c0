"""Compares a sector that is dealt to the ranks with the same on one rank. It takes a folder."""

import sys
from pathlib import Path

import numpy as np
import pytest
from periodic.comparing import TIGHT, steps
from periodic.sectors import Sector

import rheodg
from rheodg.launch import set_up, world

comm = world()
from mpi4py.MPI import COMM_SELF  # noqa: E402

from rheodg.runtime.mesh import partition  # noqa: E402
from rheodg.runtime.solvers.direct import Direct  # noqa: E402


def fields(case, comm):
    flow, _ = set_up(case.problem(comm), case.output_plan(), comm)
    while not flow.finished:
        flow.advance()
    return flow, flow.state().fields


partition.PIECES_PER_RANK = 1
(folder := Path(sys.argv[1], str(comm.rank))).mkdir()
for shape, changes, is_direct in (
    ("quad", steps("splitting"), False),
    ("triangle", steps("coupled") | {"mesh.refine": 1}, True),
    ("triangle", {}, False),  # steady, with the coarse solve on the vertices
):
    Direct.costs_less = lambda *_, answer=is_direct: answer
    case = Sector(shape, 120, inner=0, across=3).stirred(folder, TIGHT | changes)
    (dealt, found), (alone, expected) = fields(case, comm), fields(case, COMM_SELF)
    assert len(dealt.problem.mesh.nodes) < dealt.problem.mesh.cells == len(alone.problem.mesh.nodes)
    for name, values in expected.items():
        own = values[np.argsort(alone.cell_ids)][dealt.cell_ids]
        np.testing.assert_allclose(found[name], own, atol=1e-7 * np.abs(values).max(), err_msg=name)

with pytest.raises(rheodg.InputError, match="boundary.absent: the mesh has no such boundary"):
    case.changed({"boundary.absent.type": "wall"}).problem(comm)
