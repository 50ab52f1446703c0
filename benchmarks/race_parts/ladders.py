"""Each entrant's runs of each problem, from coarse to fine. `mesh` holds the arguments of its domain."""

from typing import Any

Rung = dict[str, Any]


def ladder(keys: str, *rows: tuple) -> list[Rung]:
    return [dict(zip(keys.split(), row, strict=True)) for row in rows]


# With each ladder, how many of its rungs run by default.
LADDERS = {
    ("vessel", "rheodg"): (4, ladder("mesh degree steps order",
        ((1, 2, 3), 2, 100, 2), ((1, 2, 3, 1.4), 2, 130, 2), ((1, 2, 3, 0.7), 3, 20, 3),
        ((1, 2, 3), 4, 50, 3), ((1, 3, 3, 1.4), 5, 80, 3))),
    ("vessel", "openfoam"): (5, ladder("mesh steps",
        ((2, 6, 2, 0.7, True), 150), ((3, 8, 2, 0.7, True), 150), ((4, 11, 2, 0.7, True), 130),
        ((5, 14, 2, 0.7, True), 200), ((7, 19, 2, 0.7, True), 350), ((10, 27, 2, 0.7, True), 1000))),
    ("vessel", "ngsolve"): (5, ladder("mesh degree steps tolerance",
        ((1, 1, 1, 0.7), 2, 25, 0.02), ((1, 2, 3), 2, 20, 0.02), ((1, 2, 3), 3, 25, 0.02),
        ((1, 2, 3, 1.4), 3, 30, 0.005), ((1, 2, 3, 2), 3, 40, 0.005), ((1, 2, 3, 2), 4, 100, 0.002))),
    ("shedding", "rheodg"): (5, ladder("mesh degree steps order",
        ((2, 2, 3), 4, 700, 3), ((3, 2, 3), 4, 700, 3), ((3, 2, 3), 5, 1600, 3), ((3, 2, 3), 6, 1600, 3),
        ((4, 2, 3, 4), 6, 2500, 3), ((4, 3, 3, 4), 7, 4000, 3))),
    ("shedding", "openfoam"): (5, ladder("mesh steps",
        ((10, 8, 3, 5), 850), ((14, 11, 3, 5), 1200), ((20, 16, 3, 5), 1700), ((29, 23, 3, 5), 2450),
        ((40, 32, 3, 5), 3400), ((56, 45, 3, 5), 4800))),
    ("shedding", "ngsolve"): (5, ladder("mesh degree steps",
        ((2, 2, 3), 4, 3000), ((3, 2, 3), 4, 4500), ((3, 2, 3), 5, 7000), ((3, 2, 3), 6, 10000),
        ((4, 2, 3, 4), 6, 14000))),
    ("melt", "rheodg"): (6, ladder("mesh degree",
        ((2, 6, 1), 2), ((2, 6), 2), ((2, 6), 3), ((2, 25), 4), ((3, 15), 3), ((3, 30), 4), ((4, 100), 5))),
    ("melt", "openfoam"): (5, ladder("mesh iterations",
        ((6, 20, 0.5), 80), ((10, 20, 0.5), 120), ((14, 20, 0.5), 150), ((20, 25, 0.5), 250),
        ((28, 25, 0.5), 350), ((40, 25, 0.5), 500))),
    ("melt", "ngsolve"): (5, ladder("mesh degree tolerance",
        ((1, 6), 2, 0.01), ((2, 6, 1), 2, 0.01), ((2, 6), 3, 0.001), ((3, 10), 3, 0.001),
        ((3, 10), 4, 0.0001), ((4, 30), 4, 0.0001))),
}  # fmt: skip


def chosen(problem: str, entrant: str, numbers: list[int] | None = None, long: bool = True) -> list[Rung]:
    usual, rungs = LADDERS[problem, entrant]
    if numbers:
        return [rung for number, rung in enumerate(rungs, 1) if number in numbers]
    return rungs if long else rungs[:usual]


def name(rung: Rung) -> str:
    return ", ".join(f"{key} {value}" for key, value in rung.items())
