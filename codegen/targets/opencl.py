"""OpenCL C, with a work-item for each cell or, for GPUs, with a work-group for some cells."""

from importlib.resources import files

from rheodg.codegen.lowering.convention import Group
from rheodg.codegen.lowering.options import GroupOptions, Options
from rheodg.codegen.lowering.program import Program
from rheodg.codegen.targets import work_items
from rheodg.codegen.targets.groups.printer import GroupPrinter
from rheodg.codegen.targets.groups.schedule import steps


def source(program: Program, options: Options) -> tuple[str, Group | None]:
    """A file that builds alone, and the shape of its work-groups if that is fixed."""
    scheduled = None
    if isinstance(options, GroupOptions):
        for _, _, kernel in steps(program.kernel(), program.lanes, options.local_bytes):
            scheduled = kernel
    printer = scheduled and GroupPrinter(program, scheduled)
    function = printer.function() if printer else work_items.function(program)
    template = files("rheodg.templates").joinpath("work_items.cl").read_text()
    text = (
        f"#define LANES {program.lanes or 1}\n\n{template}\ntypedef {program.precision} real;\n\n{function}"
    )
    return text, printer.group if printer else None
