"""The tables within a wall's."""

from typing import Self

from pydantic import model_validator

from rheodg.case.messages import BadKey
from rheodg.case.values import InTime, NonNegative, Point, Positive, Table


class Rotation(Table):
    rate: InTime
    axis: Point | None = None
    origin: Point | None = None

    @model_validator(mode="after")
    def _has_direction(self) -> Self:
        if self.axis and (len(self.axis) != 3 or not any(self.axis)):
            raise BadKey("axis", "must be a direction of 3 components, such as [0, 0, 1]; in 2D, remove it")
        return self


class Slip(Table):
    coefficient: NonNegative
    exponent: Positive = 1.0
