"""Each entrant's runs of each problem, from coarse to fine. `mesh` holds the arguments of its domain."""

from typing import Any

Rung = dict[str, Any]


def ladder(keys: str, *rows: tuple) -> list[Rung]:
    return [dict(zip(keys.split(), row, strict=True)) for row in rows]


# With each ladder, how many of its rungs run by default.
LADDERS = {
    ("vessel", "rheodg"): (4, ladder("mesh degree steps order",
        ((1, 2, 3), 2, 100, 2), ((1, 2, 3, 1.4), 2, 130, 2), ((1, 2, 3), 3, 30, 3), ((1, 2, 3), 4, 50, 3),
        ((1, 3, 3, 1.4), 5, 80, 3))),
    ("vessel", "openfoam"): (5, ladder("mesh steps",
        ((2, 6, 4, 0.7, True), 300), ((3, 8, 4, 0.7, True), 400), ((4, 11, 4, 0.7, True), 500),
        ((5, 14, 4, 0.7, True), 650), ((7, 19, 4, 0.7, True), 950), ((10, 27, 4, 0.7, True), 1400))),
    ("vessel", "ngsolve"): (3, ladder("mesh degree steps tolerance",
        ((1, 1, 1, 0.7), 2, 25, 0.02), ((1, 2, 3), 2, 30, 0.02), ((1, 2, 3), 3, 60, 0.005),
        ((1, 2, 3), 4, 100, 0.002))),
    ("shedding", "rheodg"): (4, ladder("mesh degree steps order",
        ((2, 2, 3), 4, 700, 3), ((3, 2, 3), 4, 700, 3), ((3, 2, 3), 5, 1600, 3), ((4, 2, 3, 4), 6, 2500, 3),
        ((4, 3, 3, 4), 7, 4000, 3))),
    ("shedding", "openfoam"): (4, ladder("mesh steps",
        ((10, 8, 3, 5), 850), ((14, 11, 3, 5), 1200), ((20, 16, 3, 5), 1700), ((28, 22, 3, 5), 2400),
        ((40, 32, 3, 5), 3400), ((56, 45, 3, 5), 4800))),
    ("shedding", "ngsolve"): (4, ladder("mesh degree steps",
        ((2, 2, 3), 4, 3000), ((3, 2, 3), 4, 4500), ((3, 2, 3), 5, 7000), ((3, 2, 3), 6, 10000),
        ((4, 2, 3, 4), 6, 14000))),
    ("melt", "rheodg"): (5, ladder("mesh degree",
        ((2, 6, 1), 2), ((3, 10, 1), 2), ((2, 6), 3), ((3, 30, 1), 3), ((3, 30), 4), ((4, 100), 5))),
    ("melt", "openfoam"): (6, ladder("mesh iterations",
        ((6, 8, 1), 40), ((8, 8, 1), 50), ((10, 8, 1), 65), ((14, 8, 1), 100), ((20, 8, 1), 150),
        ((28, 8, 1), 220), ((40, 8, 1), 350))),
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
