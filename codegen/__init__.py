"""The form compiler, and the language that forms are written in."""

import importlib
import time
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rheodg.codegen.errors import FormError
    from rheodg.codegen.form import Form
    from rheodg.codegen.language import average, div, dot, grad, jump, normal, penalty, plus, positive_part
    from rheodg.codegen.stages import show
    from rheodg.codegen.symbols import COORDINATES
    from rheodg.codegen.terminals import Space

__all__ = ["COORDINATES", "Form", "FormError", "Space", "show"]
__all__ += ["average", "div", "dot", "grad", "jump", "normal", "penalty", "plus", "positive_part"]

_IMPORTED_AT = time.time()
# Each is imported at its first use: sympy takes longer to import than some commands take to run.
_HOMES = {"COORDINATES": "symbols", "Form": "form", "FormError": "errors", "Space": "terminals"}
_HOMES["show"] = "stages"


def __getattr__(name: str) -> Any:
    if name in __all__:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES.get(name, 'language')}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
