"""The function that writes each `Routine`, from the options and the recipe's arguments."""

from collections.abc import Callable

from rheodg.codegen.cells.tensor import inboxes
from rheodg.codegen.kernels import blocks, collocated, means, movement, transfers, updates
from rheodg.codegen.kernels.recipe import Routine
from rheodg.codegen.lowering.program import Program

ROUTINES: dict[Routine, Callable[..., Program]] = {
    Routine.PROLONG: transfers.prolong,
    Routine.RESTRICT: transfers.restrict,
    Routine.COARSEN_COEFFICIENT: collocated.coarsen_coefficient,
    Routine.MODAL_SCALING: collocated.modal_scaling,
    Routine.MODAL_UPDATE: collocated.modal_update,
    Routine.COMBINE: updates.combine,
    Routine.POINT_UPDATE: updates.point_update,
    Routine.INVERT_DIAGONAL: updates.invert_diagonal,
    Routine.KEEP_COLUMN: blocks.keep_column,
    Routine.INVERT_BLOCKS: blocks.invert_blocks,
    Routine.BLOCK_SCALING: blocks.block_scaling,
    Routine.BLOCK_UPDATE: blocks.block_update,
    Routine.MEND_ADVECTION: means.mend_advection,
    Routine.CONVERT: movement.convert,
    Routine.GATHER: movement.gather,
    Routine.SPARSE_PRODUCT: movement.sparse_product,
    Routine.SEND_TRACES: inboxes.send_traces,
    Routine.DELIVER_TRACES: inboxes.deliver_traces,
}
