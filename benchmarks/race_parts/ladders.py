"""Each entrant's runs of each problem, from coarse to fine. `mesh` holds the arguments of the problem's domain."""

from typing import Any

Rung = dict[str, Any]

LADDERS: dict[tuple[str, str], list[Rung]] = {
    ("vessel", "rheodg"): [
        {"mesh": (1, 2, 3), "degree": 3, "steps": 100},
        {"mesh": (1, 2, 3), "degree": 4, "steps": 200},
        {"mesh": (1, 2, 3), "degree": 5, "steps": 300},
    ],
    ("shedding", "rheodg"): [
        {"mesh": (2, 2, 3), "degree": 4, "steps": 1000},
        {"mesh": (2, 2, 3), "degree": 5, "steps": 2000},
        {"mesh": (2, 2, 3), "degree": 6, "steps": 4000},
    ],
    ("melt", "rheodg"): [
        {"mesh": (2, 6), "degree": 2},
        {"mesh": (2, 6), "degree": 3},
        {"mesh": (3, 10), "degree": 3},
    ],
}
LONGER: dict[tuple[str, str], list[Rung]] = {}


def whole(problem: str, entrant: str) -> list[Rung]:
    return LADDERS[problem, entrant] + LONGER.get((problem, entrant), [])


def chosen(problem: str, entrant: str, numbers: list[int] | None, long: bool) -> list[Rung]:
    if numbers:
        return [rung for number, rung in enumerate(whole(problem, entrant), 1) if number in numbers]
    return whole(problem, entrant) if long else LADDERS[problem, entrant]


def name(rung: Rung) -> str:
    return ", ".join(f"{key} {value}" for key, value in rung.items())
