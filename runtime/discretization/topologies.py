"""The topology of each kind of cell."""

from rheodg.codegen.cells.simplex.reference import Simplex
from rheodg.codegen.cells.tensor.reference import Cube
from rheodg.runtime.discretization.cube_topology import CubeTopology
from rheodg.runtime.discretization.simplex_topology import SimplexTopology
from rheodg.runtime.discretization.topology import Topology

TOPOLOGIES: dict[type, type[Topology]] = {Cube: CubeTopology, Simplex: SimplexTopology}
