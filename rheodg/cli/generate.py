import sys
from contextlib import suppress
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from rheodg.case.limits import MAX_DEGREE, MIN_DEGREE
from rheodg.cli.arguments import Settings, load_case
from rheodg.cli.inspect import DEFAULT_LAW, LawName, ScheduleName, check_degree, law_formula
from rheodg.codegen.lowering.options import LOCAL_BYTES, Geometry, GroupOptions
from rheodg.runtime.errors import InputError, RunError

if TYPE_CHECKING:
    from rheodg.case.model import Case
    from rheodg.codegen.build.library import Request
    from rheodg.codegen.build.toolchain import Processor


def generate(
    name: Annotated[
        str | None, typer.Argument(metavar="[CASE]", help="Make the kernels of this case, and cache them.")
    ] = None,
    settings: Settings = None,
    dim: Annotated[int | None, typer.Option(metavar="D", min=2, max=3, help="Default: 3.")] = None,
    degree: Annotated[
        list[int] | None,
        typer.Option(metavar="K", min=MIN_DEGREE, max=MAX_DEGREE, help="May be repeated. Default: 3."),
    ] = None,
    law: LawName = None,
    geometry: Annotated[Geometry | None, typer.Option(help="The kind of cells. Default: curved.")] = None,
    target: Annotated[
        Literal["c", "opencl"] | None, typer.Option(help="Default: the case's back end, or c.")
    ] = None,
    schedule: ScheduleName = None,
    cpu: Annotated[
        str | None, typer.Option(metavar="NAME", help="As in x86-64-v3 or znver4. Default: this one.")
    ] = None,
    output: Annotated[Path | None, typer.Option(metavar="DIR", help="Optional with a CASE.")] = None,
) -> None:
    """Write the kernels' source and a manifest: of every bundled form, or all that a case needs."""
    fixed = {"dim": dim, "law": law, "geometry": geometry}
    for option in [option for option, value in fixed.items() if value and name]:
        raise InputError(f"--{option} follows from {name}. Drop it, or change the case with --set.")
    if not name and settings:
        raise InputError("--set changes a case. Name one, or use --dim, --degree and --law.")
    if not name and not output:
        raise InputError("Give --output DIR for the sources, or a CASE whose kernels are to be cached.")
    case = load_case(name, settings) if name else None

    from rheodg.codegen.build import toolchain
    from rheodg.codegen.cells.references import cell_of
    from rheodg.codegen.inspection import catalogue, kernel_set

    if output and (output.is_file() or kernel_set.earlier_files(output) is None):
        cause = "is a file" if output.is_file() else f"holds another program's {kernel_set.MANIFEST}"
        raise InputError(f"--output: {output} {cause}. Name another folder.")
    processor: Processor | None = _processor(cpu)
    if (target or (case.solver.backend if case else "c")) == "opencl":
        processor = None
    elif schedule:
        raise InputError("--schedule is for OpenCL's kernels. Give --target opencl too, or drop it.")
    degrees = sorted(set(degree or ()))
    if case:
        requests = _cache_case(case, degrees, processor, 0 if processor else _local_bytes(case, schedule))
    else:
        degrees = degrees or [3]
        check_degree(max(degrees), geometry or "curved")
        options = toolchain.options_for(processor, geometry or "curved")
        cell, formula = cell_of(options, dim or 3), law_formula(law or DEFAULT_LAW, dim or 3)
        requests = []
        for k in degrees:
            chosen = GroupOptions.like(options, prod(cell.shape(k))) if schedule == "groups" else options
            requests += catalogue.bundled_set(dim or 3, [k], formula, chosen)
    if output:
        kernel_set.write_set(requests, processor, output)
        print(f"Wrote {len(requests)} kernels and {kernel_set.MANIFEST} to {output}", file=sys.stderr)


def _processor(name: str | None) -> "Processor":
    from rheodg.codegen.build import toolchain

    processor = toolchain.family_of(name) if name else toolchain.host()
    if processor is None:
        raise InputError(
            f"--cpu: there is no processor {name!r}. Choose from {', '.join(toolchain.PROCESSORS)}, "
            "or give a name that the C compiler takes for -march, such as haswell."
        )
    return processor


def _local_bytes(case: "Case", schedule: str | None) -> int:
    """That a work-group may use on the case's device, if this machine has it. Zero for the schedule cells."""
    from rheodg.runtime.discretization.devices import choose_device, list_devices

    schedule = schedule or case.solver.schedule
    with suppress(InputError):
        device = choose_device(list_devices(), case.solver.device)
        return device.local_bytes * device.takes_groups(schedule)
    return LOCAL_BYTES * (schedule == "groups")


def _cache_case(
    case: "Case", degrees: list[int], processor: "Processor | None", local_bytes: int
) -> list["Request"]:
    from rheodg.startup import start

    start()
    from rheodg.codegen.build import cache, library
    from rheodg.rehearsal import kernels_of

    cases = [case.changed({"method.degree": degree}) for degree in degrees] or [case]
    requests = list(
        dict.fromkeys(request for each in cases for request in kernels_of(each, processor, local_bytes))
    )
    if not all(map(cache.is_kept, library.build(requests, processor))):
        raise RunError(
            f"The kernels could not be kept in {cache.folder()}. Set RHEODG_CACHE to another folder."
        )
    print(
        f"{len(requests)} kernels for {processor.name if processor else 'OpenCL'} are in {cache.folder()}",
        file=sys.stderr,
    )
    return requests
