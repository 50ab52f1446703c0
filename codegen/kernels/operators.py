"""A form's kernels. Each makes one pass over a batch and writes only that batch's result."""

from rheodg.codegen.cells.place import Place
from rheodg.codegen.cells.references import cell_of
from rheodg.codegen.cells.writers import writer_of
from rheodg.codegen.language.form import Form
from rheodg.codegen.lowering.options import Options
from rheodg.codegen.lowering.program import ITEM, Program


def action(name: str, form: Form, options: Options, add: bool) -> Program:
    place = _open_batch(name, form, options)
    for parameter in form.parameters:
        place.program.parameter(parameter)
    phases = writer_of(options).action(place, form, options, add)
    phases.in_cell()
    phases.on_faces()
    phases.finish()
    if options.target == "c":
        phases.look_ahead()
    return place.program


def diagonal(name: str, form: Form, options: Options, modal: bool) -> Program:
    assert form.test is not None
    place, space = _open_batch(name, form, options), form.test.space
    program, shape = place.program, (space.components, *place.cell.shape(space.degree))
    result = program.argument("result", "result", shape).part(place.batch)
    with program.loops("cijk", shape) as index:
        program.store(result.at(*index), 0.0)
    writer_of(options).add_diagonal(place, form, options, result, modal)
    return program


def _open_batch(name: str, form: Form, options: Options) -> Place:
    program = Program(name, options.precision, options.lanes)
    batches = program.argument("batches", "topology", type="int", laned=False)
    batch = program.let("batch", batches.at(ITEM), integer=True)
    return Place(program, cell_of(options, form.dimension), form.quadrature, batch)
