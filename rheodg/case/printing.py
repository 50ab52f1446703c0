"""Writes sympy in the expression language, so that a case built in Python can be saved and read again."""

import sympy as sp
from sympy.printing.str import StrPrinter


def to_text(expression: sp.Basic) -> str:
    return _Printer().doprint(expression.doit()).replace("**", "^")


class _Printer(StrPrinter):
    def _print_Float(self, number: sp.Float) -> str:
        return repr(float(number))

    def _print_Exp1(self, _: sp.Basic) -> str:
        return "exp(1)"

    def _print_Dummy(self, symbol: sp.Dummy) -> str:
        return str(symbol.name)

    def _print_Function(self, call: sp.Function) -> str:
        name = type(call).__name__.lower().replace("ceiling", "ceil")
        return f"{name}({self.stringify(call.args, ', ')})"

    _print_Min = _print_Max = _print_Function

    def _print_Heaviside(self, step: sp.Heaviside) -> str:
        return self._print(step.rewrite(sp.Piecewise))

    def _print_Piecewise(self, pieces: sp.Piecewise) -> str:
        *branches, (last, rest) = pieces.args
        if rest != sp.true:  # undefined elsewhere, which the parser refuses
            branches, last = pieces.args, sp.zoo
        choices = "".join(f"{self._print(value)} if {self._print(test)} else " for value, test in branches)
        return f"({choices}{self._print(last) if last != sp.zoo else '1/0'})"

    def _print_Relational(self, relation: sp.Rel) -> str:
        return f"{self._print(relation.lhs)} {relation.rel_op} {self._print(relation.rhs)}"

    def _print_And(self, parts: sp.And) -> str:
        return f"({' and '.join(map(self._print, parts.args))})"

    def _print_Or(self, parts: sp.Or) -> str:
        return f"({' or '.join(map(self._print, parts.args))})"

    def _print_Not(self, negation: sp.Not) -> str:
        return f"(not {self._print(negation.args[0])})"

    def _print_ITE(self, choice: sp.ITE) -> str:
        return self._print(choice.to_nnf())
