"""The form compiler, and the language that forms are written in."""

from typing import TYPE_CHECKING, Any

from rheodg.codegen.build import started  # noqa: F401

if TYPE_CHECKING:
    from rheodg.codegen.inspection.stages import show
    from rheodg.codegen.language.boundaries import on
    from rheodg.codegen.language.errors import FormError
    from rheodg.codegen.language.form import Form
    from rheodg.codegen.language.operators import (
        average,
        div,
        dot,
        grad,
        jump,
        normal,
        penalty,
        plus,
        positive_part,
    )
    from rheodg.codegen.language.symbols import COORDINATES
    from rheodg.codegen.language.terminals import Space

__all__ = ["COORDINATES", "Form", "FormError", "Space", "show"]
__all__ += ["average", "div", "dot", "grad", "jump", "normal", "on", "penalty", "plus", "positive_part"]


def __getattr__(name: str) -> Any:
    """They are imported at their first use: sympy takes longer to import than some commands take to run."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name == "show":  # it alone needs the compiler
        from rheodg.codegen.inspection.stages import show

        return show
    from rheodg.codegen.language import boundaries, errors, form, operators, symbols, terminals

    homes = boundaries, errors, form, operators, symbols, terminals
    return next(getattr(home, name) for home in homes if hasattr(home, name))
