"""The three domains as graded blocks. `n` sets the number of cells along every axis."""

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np

from race_parts.blocks import Block, graded

Curve = Callable[[np.ndarray], np.ndarray]  # from 0..1 to the complex plane
INSIDE = ("", "")

RADIUS, BEND = 1.5e-3, 20e-3  # of the vessel, and of its axis
STATIONS = (
    0,
    6e-3,
    12e-3,
    21e-3,
    30e-3,
)  # along the axis: the inlet, the narrowing, the wall behind, the outlet
BARREL, DIE, LENGTH = 8e-3, 2e-3, 16e-3  # half the widths, and the length of each


def vessel(n: int, layers: int, grading: float, along: float = 1, flat: bool = False) -> list[Block]:
    """Half an O-grid, with 4 n cells around the wall and `layers` between the wall and the core.

    For `flat` cells the wall's polygon gets the circle's area, which removes most of their error.
    """
    radius = RADIUS / np.sqrt(np.sinc(1 / (4 * n))) if flat else RADIUS

    def core(u: np.ndarray | float, v: np.ndarray | float) -> np.ndarray:
        return np.asarray(0.5 * (u * (1 - 0.16 * v**2) + 1j * v * (1 - 0.16 * u**2)))

    def ring(turn: complex, depth: np.ndarray, v: np.ndarray) -> np.ndarray:
        return turn * ((1 - depth) * np.exp(0.25j * np.pi * v) + depth * core(1, v))

    def swept(section: Callable, u: np.ndarray, v: np.ndarray, s: np.ndarray) -> tuple[np.ndarray, ...]:
        narrowed = np.sin(np.pi * np.clip((s - STATIONS[1]) / (STATIONS[2] - STATIONS[1]), 0, 1)) ** 2
        across = radius * (1 - (1 - 0.5**0.5) * narrowed) * section(u, v)
        reach = BEND - across.real
        return reach * np.sin(s / BEND), BEND - reach * np.cos(s / BEND), across.imag

    half, whole, depths = graded(n), 2 * graded(2 * n) - 1, graded(layers, grading)
    stretches = [  # the cells, the wall's name, and the two ends
        (graded(2 * n * along, 1 / 3), "wall", ("inlet", "")),
        (graded(4 * n * along), "narrowing", INSIDE),
        (graded(3 * n * along, 2), "behind", INSIDE),
        (graded(1.5 * n * along, 2), "wall", ("", "outlet")),
    ]
    blocks = []
    for start, stop, (breaks, wall, ends) in zip(STATIONS, STATIONS[1:], stretches):
        sections = [
            (core, [whole, half], [INSIDE, ("symmetry", "")]),
            (partial(ring, 1), [depths, half], [(wall, ""), ("symmetry", "")]),
            (partial(ring, 1j), [depths, whole], [(wall, ""), INSIDE]),
            (partial(ring, -1), [depths, -half], [(wall, ""), ("symmetry", "")]),
        ]
        for section, across, sides in sections:
            lengths = start + (stop - start) * breaks
            blocks.append(Block(partial(swept, section), [*across, lengths], [*sides, ends]))
    return blocks


def shedding(n: int, layers: int, grading: float, wake: float = 3) -> list[Block]:
    """A ring of 4 n by `layers` cells around the cylinder, in a frame of eight blocks."""
    centre, reach = 0.2 + 0.2j, 0.085

    def line(start: complex, stop: complex) -> Curve:
        return lambda v: start + (stop - start) * v

    def arc(turn: complex) -> Curve:
        return lambda v: centre + 0.05 * turn * np.exp(0.25j * np.pi * (2 * v - 1))

    def rim(turn: complex) -> Curve:
        """It bulges, so that three blocks meet at about 120 degrees."""
        return lambda v: centre + reach * turn * (1 + 0.54 * v * (1 - v) + 1j * (2 * v - 1))

    def ruled(first: Curve, last: Curve, breaks: list[np.ndarray], sides: list[tuple[str, str]]) -> Block:
        def shape(u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, ...]:
            point = (1 - u) * first(v) + u * last(v)
            return point.real, point.imag

        return Block(shape, breaks, sides)

    around, to_wall = graded(n), graded(0.6 * n + 0.5, 1 / 2)
    to_inlet, to_outlet = graded(0.4 * n + 0.1, 2), graded(wake * n, 12)
    low, high = 0.2 - reach, 0.2 + reach
    frame = {  # by the way that a block faces: its far side, the cells up to that, and the boundary there
        1: (line(2.2 + low * 1j, 2.2 + high * 1j), to_outlet, "outlet"),
        1j: (line(high + 0.41j, low + 0.41j), to_wall, "wall"),
        -1: (line(high * 1j, low * 1j), to_inlet, "inlet"),
        -1j: (line(low, high), to_wall, "wall"),
    }
    blocks = []
    for turn, (far, breaks, name) in frame.items():
        blocks.append(
            ruled(arc(turn), rim(turn), [graded(layers, grading), around], [("cylinder", ""), INSIDE])
        )
        blocks.append(ruled(rim(turn), far, [breaks, around], [("", name), INSIDE]))
    for (x, end, turn), (y, wall) in product([(low, 0, -1), (high, 2.2, 1)], [(low, 0), (high, 0.41)]):
        _, breaks, name = frame[turn]
        near, far = (line(at + y * 1j, at + wall * 1j) for at in (x, end))
        blocks.append(ruled(near, far, [breaks, to_wall], [("", name), ("", "wall")]))
    return blocks


def melt(n: int, grading: float, along: float = 1.5) -> list[Block]:
    """A quarter, with n cells across the die. The spacing grows by `grading` from the edges of its entry."""
    inner = DIE * (1 - graded(n, grading)), ("", "symmetry")
    outer = DIE + (BARREL - DIE) * graded(n, 3 * grading), ("", "wall")
    lengths = LENGTH * graded(along * n, 6 * grading)

    def box(*axes: tuple[np.ndarray, tuple[str, str]]) -> Block:
        breaks, sides = zip(*axes)
        named = [tuple(name.replace("symmetry", f"symmetry_{x}") for name in s) for x, s in zip("xyz", sides)]
        return Block(lambda *point: point, list(breaks), named)

    walled = inner[0], ("wall", "symmetry")
    blocks = [box((lengths, ("", "outlet")), walled, walled), box((-lengths, ("", "inlet")), inner, inner)]
    face = -lengths, ("wall", "inlet")
    return blocks + [box(face, *across) for across in [(inner, outer), (outer, inner), (outer, outer)]]
