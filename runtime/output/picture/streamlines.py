"""Evenly spread streamlines of a velocity that is given at each pixel."""

import numpy as np

GAP = 12  # pixels: the side of the squares, each of which one line may cross
_STEP = 4.0
_SHORTEST = 8  # steps

Square = tuple[int, int]


def streamlines(velocity: np.ndarray) -> list[np.ndarray]:
    """Lines [point, column or row] along the flow, of a velocity [row, column, along the row or across]."""
    field = velocity[..., 0] + 1j * velocity[..., 1]
    speed = np.abs(field)
    # Lines through fluid that hardly moves would show only its noise.
    moves = np.isfinite(speed) & (speed > 1e-4 * speed[np.isfinite(speed)].max(initial=0))
    field = np.pad(np.where(moves, field, 0), (0, int(_STEP) + 1))  # a negative index finds the padding too
    rows, columns = speed.shape
    seeds = [(x, y) for x in range(GAP // 2, columns, GAP) for y in range(GAP // 2, rows, GAP)]
    # From the edges inwards, so that the lines which cross the whole domain come first.
    seeds.sort(key=lambda seed: min(seed[0], seed[1], columns - seed[0], rows - seed[1]) // GAP)
    taken: set[Square] = set()
    lines = []
    for x, y in seeds:
        if (square := (x // GAP, y // GAP)) not in taken:
            own = {square}
            before, after = (_follow(field, complex(x, y), step, taken, own) for step in (-_STEP, _STEP))
            if len(before) + len(after) > _SHORTEST:
                taken |= own
                line = np.array(before[:0:-1] + after)
                lines.append(np.column_stack([line.real, line.imag]))
    return lines


def _follow(
    field: np.ndarray, point: complex, step: float, taken: set[Square], own: set[Square]
) -> list[complex]:
    """By the midpoint rule, until the flow stops or the line meets another, or itself."""
    line: list[complex] = []
    square, stay = (int(point.real // GAP), int(point.imag // GAP)), 0
    while velocity := field.item(int(point.imag // 1), int(point.real // 1)):
        now = (int(point.real // GAP), int(point.imag // GAP))
        stay = stay + 1 if now == square else 0
        if stay > GAP or (now != square and (now in taken or now in own)):
            break
        own.add(square := now)
        line.append(point)
        middle = point + 0.5 * step * velocity / abs(velocity)
        if not (velocity := field.item(int(middle.imag // 1), int(middle.real // 1))):
            break
        point += step * velocity / abs(velocity)
    return line
