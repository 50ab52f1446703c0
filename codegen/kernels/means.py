"""What the advection of a scalar needs of whole cells, which a form cannot say. See `schemes.carrier`."""

from rheodg.codegen.lowering.options import Options
from rheodg.codegen.lowering.program import ITEM, Program


def mend_advection(options: Options, size: int) -> Program:
    """Adds (mean q d(u) - mean u d(q) - mean q mean u d(1)) / 2, and keeps u's mean and variance."""
    program = Program("mend_advection", options.precision, options.lanes)
    u, weights, d = (program.argument(name, "array", (size,)).part(ITEM) for name in ("u", "weights", "d"))
    result = program.argument("result", "result", (size,)).part(ITEM)
    moments, sums = program.argument("moments", "array", (2,)).part(ITEM), program.scratch("sums", (3,))
    for row in range(3):
        program.store(sums.at(row), 0.0)
    with program.loop("i", range(size)) as i:
        program.store(sums.at(0), weights.at(i) * u.at(i), add=True)
    mean = program.let("mean", sums.at(0))
    with program.loop("i", range(size)) as i:
        excess = program.let("excess", u.at(i) - mean)
        program.store(sums.at(1), d.at(i) * excess, add=True)
        program.store(sums.at(2), weights.at(i) * excess * excess, add=True)
    with program.loop("i", range(size)) as i:
        program.store(result.at(i), 0.5 * (weights.at(i) * sums.at(1) - d.at(i) * mean), add=True)
    program.store(moments.at(0), mean)
    program.store(moments.at(1), sums.at(2))
    return program
