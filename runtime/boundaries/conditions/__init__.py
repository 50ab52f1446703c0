"""The types of boundary condition, a file for each."""

from rheodg.runtime.boundaries.condition import Condition
from rheodg.runtime.boundaries.conditions.flow_rate import FlowRate
from rheodg.runtime.boundaries.conditions.outflow import Outflow
from rheodg.runtime.boundaries.conditions.resistance import Resistance
from rheodg.runtime.boundaries.conditions.symmetry import Symmetry
from rheodg.runtime.boundaries.conditions.traction import Traction
from rheodg.runtime.boundaries.conditions.velocity import Velocity
from rheodg.runtime.boundaries.conditions.wall import Wall
from rheodg.runtime.boundaries.conditions.windkessel import Windkessel

CONDITIONS: list[type[Condition]] = [
    Velocity,
    Wall,
    Outflow,
    Traction,
    Symmetry,
    FlowRate,
    Resistance,
    Windkessel,
]
