"""A kernel's loop nest before and after each transformation of the schedule for GPUs."""

import inspect
from collections.abc import Iterator
from itertools import groupby, pairwise

import loopy as lp

from rheodg.codegen.inspection.errors import NoSuchStep
from rheodg.codegen.lowering.options import GroupOptions
from rheodg.codegen.lowering.program import LABEL, UNIQUE, Program
from rheodg.codegen.targets.groups.accesses import arrays
from rheodg.codegen.targets.groups.nest import Branch, Loop, Nest, Node, declared, indices_of, is_constant
from rheodg.codegen.targets.groups.printer import bounds
from rheodg.codegen.targets.groups.schedule import steps
from rheodg.codegen.targets.printer import Printer, axes


def nests(program: Program, options: GroupOptions, only: str | None = None) -> str:
    """All in outline or, as loopy prints them, the two around one transformation."""
    kernel = program.kernel()
    done = list(steps(kernel, program.lanes, options.local_bytes))
    if not done:
        return f"{program.name} has no loops to share out, so each work-item takes a whole cell."
    if only not in (None, *(names := [transformation.__name__ for transformation, _, _ in done])):
        raise NoSuchStep(f"there is no transformation {only!r}; choose from {', '.join(names)}.")
    kernels, parts = [kernel, *(result for _, _, result in done)], list[str]()
    for (transformation, arguments, _), (before, after) in zip(done, pairwise(kernels), strict=True):
        given = "".join(f", {name}={value}" for name, value in arguments.items())
        call, summary = f"{transformation.__name__}(kernel{given})", inspect.getdoc(transformation) or ""
        heading = f"# After {call}\n" + "".join(f"# {line}".rstrip() + "\n" for line in summary.splitlines())
        if only == transformation.__name__:
            return f"# Before {call}\n{before}\n\n{heading}{after}"
        if not only:
            old, new = (_outline(program, each) for each in (before, after))
            parts += [f"# As written\n{old}"] * (not parts) + [
                heading + ("(no change)" if new == old else new)
            ]
    return "\n\n".join(parts)


def _outline(program: Program, kernel: lp.LoopKernel) -> str:
    nest, show = Nest(kernel), Printer(program).show

    def plain(name: str) -> str:
        return name.partition(UNIQUE)[0]

    def tags(iname: str) -> str:
        return "".join(f" on {tag}" for tag in kernel.iname_tags(iname))

    def is_arithmetic(node: Node) -> bool:
        is_index = is_constant(node) and nest.temporaries[node.assignee.name].dtype.is_integral()
        return isinstance(node, lp.Assignment) and not is_index

    def line(node: Node) -> str:
        if isinstance(node, Loop):
            start, goes_on = map(show, bounds(node))
            head = f"{start} <= " if node.indices else f"{plain(node.iname)} from {start} while "
            return f"for {head}{goes_on}{tags(node.iname)}"
        if isinstance(node, Branch):
            return f"if {show(node.condition)}"
        if isinstance(node, lp.BarrierInstruction):
            return f"barrier, for {node.mem_kind} memory"
        if name := declared(node):
            array = nest.temporaries[name]
            place = f" at {array.base_storage} + {array.offset}" if array.base_storage else ""
            space = lp.AddressSpace(array.address_space).name.lower()
            return f"{space} {plain(name)}{axes(array.shape)}{place}"
        if is_constant(node):
            return f"{show(node.assignee)} = {show(node.expression)}"
        return f"# {plain(node.id.removeprefix(LABEL))}"

    def lines(nodes: list[Node]) -> Iterator[str]:
        for computes, group in groupby(nodes, is_arithmetic):
            run = list(group)
            if computes:
                written, read = (", ".join(sorted(map(plain, arrays(run, flag)))) for flag in (True, False))
                statements = f"{len(run)} statement{'s' * (len(run) > 1)}"
                yield f"{written or 'constants'} <- {read or 'constants'}: {statements}"
            for node in () if computes else run:
                yield line(node)
                yield from (f"  {text}" for text in lines(getattr(node, "body", [])))

    ranges = [(name, len(indices_of(d, name))) for d in nest.frame[1:] for name in d.get_var_dict()]
    outer = ", ".join(f"0 <= {name} < {stop}{tags(name)}" for name, stop in [("item", "count"), *ranges])
    return "\n".join([f"for {outer}", *(f"  {text}" for text in lines(nest.body))])
