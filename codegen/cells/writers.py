"""What the loop nests ask of a cell: the code that evaluates and integrates on it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rheodg.codegen.cells.place import Place
from rheodg.codegen.cells.simplex import dense
from rheodg.codegen.cells.simplex import diagonal as simplex_diagonal
from rheodg.codegen.cells.simplex.action import SimplexAction
from rheodg.codegen.cells.tensor import contraction
from rheodg.codegen.cells.tensor import diagonal as cube_diagonal
from rheodg.codegen.cells.tensor.action import CubeAction
from rheodg.codegen.language.form import Form
from rheodg.codegen.language.terminals import Space
from rheodg.codegen.lowering.options import Options
from rheodg.codegen.lowering.program import Array, Program


class Action(Protocol):
    """A form on one batch. Making one writes the reading of its fields, and each method writes one phase."""

    def in_cell(self) -> None: ...

    def on_faces(self) -> None:
        """Those on the boundary too."""

    def finish(self) -> None:
        """Leaves the integrals in the result."""

    def look_ahead(self) -> None:
        """Has the other phases fetch what a later batch will read."""


@dataclass(frozen=True)
class Writer:
    action: Callable[[Place, Form, Options, bool], Action]  # the last: whether it adds to the result
    add_diagonal: Callable[[Place, Form, Options, Array, bool], None]  # the last: whether in the modes
    embedding: Callable[[Space, Space], np.ndarray]  # the table from a lower degree to a higher
    transfer: Callable[[Program, np.ndarray, Array, Array, bool], None]  # by such a table; the last: adds


TENSOR = Writer(CubeAction, cube_diagonal.add_diagonal, contraction.embedding, contraction.transfer)
SIMPLEX = Writer(SimplexAction, simplex_diagonal.add_diagonal, dense.embedding, dense.transfer)


def writer_of(options: Options) -> Writer:
    return SIMPLEX if options.is_simplex else TENSOR
