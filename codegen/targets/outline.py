"""loopy's code generator takes milliseconds for each instruction and loop, so it gets each task only once.

It lays out each plain loop once, for all that read alike, and then an outline of the kernel, in which one
instruction stands in for each run of statements and plain loops.
"""

from dataclasses import dataclass
from typing import Any

import cgen
import islpy as isl
import loopy as lp
from constantdict import constantdict
from loopy.codegen import generate_code_for_a_single_kernel
from loopy.codegen.result import GeneratedProgram
from loopy.schedule import EnterLoop, LeaveLoop, RunInstruction
from loopy.symbolic import get_dependencies

from rheodg.codegen.lowering.program import LABEL, UNIQUE, plain

Run = list["lp.InstructionBase | Loop"]
_heads: dict[tuple[type, str], cgen.Generable] = {}  # by target and domain


@dataclass(frozen=True)
class Loop:
    """A plain loop: sequential, with fixed bounds, and without a branch or a barrier inside."""

    head: cgen.For
    body: Run
    id: str
    within_inames: frozenset[str]
    predicates: frozenset[Any]


def generated(kernel: lp.LoopKernel) -> GeneratedProgram:
    result = generate_code_for_a_single_kernel(kernel, constantdict(), kernel.target, is_entrypoint=True)
    return result.device_programs[0]


def outline_of(kernel: lp.LoopKernel) -> lp.LoopKernel:
    """Leaves in the target's `runs` what each instruction stands for."""
    fixed = _fixed_domains(kernel)
    steps: list[Any] = []
    for step in kernel.linearization:
        part = kernel.id_to_insn[step.insn_id] if isinstance(step, RunInstruction) else None
        if isinstance(step, LeaveLoop) and step.iname in fixed and isinstance(steps[-2], EnterLoop):
            part = _plain_loop(kernel, step.iname, fixed[step.iname], steps[-1])
            steps[-2:] = [] if part else steps[-2:]
        if part is None:
            steps.append(step)
        elif isinstance(steps[-1], list) and _context(steps[-1][0]) == _context(part):
            steps[-1].append(part)
        else:
            steps.append([part])
    left = {step.iname for step in steps if isinstance(step, EnterLoop)}
    folded = {id(domain) for iname, domain in fixed.items() if iname not in left}
    return _standing_in(kernel, [domain for domain in kernel.domains if id(domain) not in folded], steps)


def _context(part: "lp.InstructionBase | Loop") -> tuple[frozenset, frozenset]:
    return part.within_inames, part.predicates


def _fixed_domains(kernel: lp.LoopKernel) -> dict[str, isl.BasicSet]:
    """Of the untagged loops whose bounds depend on nothing, and on which no bounds depend."""
    fixed, parameters = {}, set()
    for domain in kernel.domains:
        inames, needed = map(domain.get_var_names, (isl.dim_type.set, isl.dim_type.param))
        parameters.update(needed)
        if len(inames) == 1 and not needed and not kernel.inames[inames[0]].tags:
            fixed[inames[0]] = domain
    return {iname: domain for iname, domain in fixed.items() if iname not in parameters}


def _plain_loop(kernel: lp.LoopKernel, iname: str, domain: isl.BasicSet, body: Any) -> Loop | None:
    if not isinstance(body, list) or any(iname in get_dependencies(test) for test in body[0].predicates):
        return None
    key = type(kernel.target), str(domain).replace(iname, plain(iname))
    if key not in _heads:
        nothing = lp.NoOpInstruction(id=LABEL + UNIQUE, within_inames=frozenset({iname}))
        steps = [EnterLoop(iname=iname), [nothing], LeaveLoop(iname=iname)]
        alone = _standing_in(kernel, [domain], [kernel.linearization[0], *steps, kernel.linearization[-1]])
        _heads[key] = generated(alone).body_ast.contents[0]
    if not isinstance(head := _heads[key], cgen.For):  # a target may do without a loop, as over lanes
        return None
    return Loop(head, body, body[0].id, body[0].within_inames - {iname}, body[0].predicates)


def _standing_in(kernel: lp.LoopKernel, domains: list[isl.BasicSet], steps: list[Any]) -> lp.LoopKernel:
    """The kernel of these steps, with an instruction in place of each run."""
    kernel.target.runs = runs = {step[0].id: step for step in steps if isinstance(step, list)}
    inames = [iname for domain in domains for iname in domain.get_var_names(isl.dim_type.set)]
    return kernel.copy(
        domains=domains,
        inames={iname: kernel.inames[iname] for iname in inames},
        instructions=[
            lp.NoOpInstruction(id=name, within_inames=run[0].within_inames, predicates=run[0].predicates)
            for name, run in runs.items()
        ],
        linearization=[RunInstruction(insn_id=s[0].id) if isinstance(s, list) else s for s in steps],
    )
