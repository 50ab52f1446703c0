import json
from typing import Annotated, Literal

import typer

from rheodg.case.limits import MAX_DEGREE
from rheodg.cli.arguments import AsJson
from rheodg.cli.inspect import check_degree
from rheodg.codegen.lowering.options import Geometry


def bench(
    operator: Annotated[Literal["laplace", "viscous"], typer.Argument(help="The operator to time.")],
    geometry: Annotated[Geometry, typer.Option(help="The kind of cells.")] = "cartesian",
    degree: Annotated[
        int, typer.Option(metavar="K", min=1, max=MAX_DEGREE, help="The polynomial degree.")
    ] = 3,
    cells: Annotated[
        int, typer.Option(metavar="N", min=1, max=512, help="Cells along the cube's edge.")
    ] = 16,
    precision: Annotated[Literal["double", "float"], typer.Option(help="Of the arithmetic.")] = "double",
    as_json: AsJson = False,
) -> None:
    """Time one operator on the unit cube, through the solver's own mesh and operator code."""
    check_degree(degree, geometry)

    from rheodg.startup import start

    start()
    from rheodg.bench import bench as measure

    figures = measure(operator, geometry, degree, cells, precision)
    print(
        json.dumps(figures) if as_json else "\n".join(f"{key:<12} {value}" for key, value in figures.items())
    )
