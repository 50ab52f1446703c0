import math
import operator

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from input.cases import ODD_LETTERS, channel, refusal

from rheodg import InputError
from rheodg.case.expressions import FUNCTIONS, parse, parse_law
from rheodg.case.printing import to_text
from rheodg.codegen.language.symbols import COORDINATES, TIME

x, y, z = COORDINATES
POINT = {x: 0.3, y: -1.25}


def field(text):
    return parse(text, {"H": 0.5, "lambda": 2.0, "µ": 3.0, "E": 7.0}, [x, y, TIME])


def value(text):
    return float(field(text).subs(POINT))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2*3^2 + 1", 19),
        ("2^3**2", 512),
        ("-2^2", -4),
        ("1/2 + 2^-1", 1),
        ("8/4/2 - 3 - 2", -4),
        ("lambda*H*µ*E", 21),
        ("3 × 2 − 1", 5),
        (" 1 +\n 2\xa0", 3),
        ("-7 % 3 + mod(5.5, 2)", 3.5),
        ("SIN(pi/6) + log10(1000)", 3.5),
        ("1 if 0 < x <= 0.3 and not y > 0 else 2", 1),
        ("1 if x > 1 or y == 0 else 2", 2),
        ("5*(x > 0) + 7*(y > 0)", 5),
        ("1/(H - 0.5) if H != 0.5 else 4", 4),
        ("min(x, y, 0) + max(x, y) + abs(y) + sign(y)", -0.7),
        ("atan2(y, x)", math.atan2(-1.25, 0.3)),
        ("+".join(["x"] * 200), 60),
    ],
    ids=lambda text: str(text)[:30],
)
def test_value(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize("name", sorted((FUNCTIONS.keys() - {"atan2"}) & set(dir(math))))
def test_function_is_that_of_the_math_module(name):
    shift = int(name == "acosh")
    assert value(f"{name}(x + {shift})") == pytest.approx(getattr(math, name)(0.3 + shift), rel=1e-14)


@pytest.mark.parametrize(
    "code",
    [
        "__import__('pathlib').Path({!r}).touch()",
        "open({!r}, 'w')",
        "sin(open({!r}, 'w'))",
        "(lambda: open({!r}, 'w'))()",
        "[open({!r}, 'w') for _ in (1,)]",
        'f"{{open({!r}, chr(119))}}"',
        "sin(\"open({!r}, 'w')\")",
        "1; open({!r}, 'w')",
        "x.__class__",
        "(H := 1)",
    ],
)
def test_no_key_runs_code(code, tmp_path):
    code = code.format(str(tmp_path / "ran"))
    for changes in (
        {"constants.a": code},
        {"time.end": code},
        {"flow.body_force": [code, 0]},
        {"flow.body_force": [sp.Symbol(code), 0]},
        {"boundary.xmin.where": code},
        {"boundary.xmin": {"type": "flow-rate", "flow_rate": code}},
        {"fluid": {"law": "expression", "nu": code}},
    ):
        assert next(iter(changes)) in refusal(channel, changes)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("9^9^9^9", "too large"),
        ("(999*x)^1000", "too large"),
        ("exp(exp(exp(10)))", "too large"),
        ("1e999", "too large"),
        ("x/(H - 0.5)", "division by zero"),
        ("x % 0", "division by zero"),
        ("sqrt(-1)", "domain"),
        ("asin(2)", "domain"),
        ("1" + "+1" * 5000, "limit is 10000"),
        ("sin(" * 40 + "x" + ")" * 40, "32 levels"),
        ("(" * 4000 + "x" + ")" * 4000, "nested"),
        ("-" * 9000 + "x", "nested"),
        ("mod(" * 12 + "x" + "".join(f", {k})" for k in range(2, 14)), "10000 terms"),
        ("0,5", "decimal point"),
        ("5 mm", "without units"),
        ("1 # 2", "#"),
        ("h", "did you mean 'H'"),
        ("sqr(2)", "did you mean 'sqrt'"),
        ("sin(1, 2)", "takes 1 argument"),
        ("shear_rate", "cannot depend on shear_rate"),
        ("1 if x else 2", "a condition is needed"),
        ("2j", "only numbers"),
    ],
    ids=lambda text: text[:20],
)
def test_refusal_names_the_cause(text, cause):
    message = refusal(field, text)
    assert cause in message
    assert len(message) < 300


def test_constants_use_each_other_in_any_order():
    case = channel({"constants": {"area": "H*L", "L": "4*H", "H": 0.5}})
    assert case.constants == {"area": 1, "L": 2, "H": 0.5}


@pytest.mark.parametrize(
    ("constants", "cause"),
    [({"a": "b", "b": "a"}, "circle"), ({"t": 1}, "meaning"), ({"a b": 1}, "letters"), ({"a": "x"}, "on x")],
)
def test_bad_constants(constants, cause):
    assert cause in refusal(channel, {"constants": {"H": 0.5, **constants}})


def _binary(symbol, function):
    return lambda a, b: (f"({a[0]} {symbol} {b[0]})", function(a[1], b[1]))


_BRANCHES = [
    _binary("+", operator.add),
    _binary("-", operator.sub),
    _binary("*", operator.mul),
    lambda a, b: (f"({a[0]} / (1 + {b[0]}^2))", a[1] / (1 + b[1] ** 2)),
    lambda a, b: (f"(-sin({a[0]})^2*{b[0]})", -(math.sin(a[1]) ** 2) * b[1]),
    lambda a, b: (f"max({a[0]}, abs({b[0]}))", max(a[1], abs(b[1]))),
    lambda a, b: (f"({a[0]} if x > 0.5 or y > 0 else {b[0]})", b[1]),
]
# Pairs of a text and its value at POINT, in Python's own arithmetic.
TREES = st.recursive(
    st.sampled_from(
        [("x", 0.3), ("y", -1.25), ("H", 0.5), ("pi", math.pi), ("3", 3), ("0", 0), ("1e-2", 0.01)]
    ),
    lambda trees: st.builds(lambda join, a, b: join(a, b), st.sampled_from(_BRANCHES), trees, trees),
    max_leaves=6,
)


@settings(max_examples=40)
@given(TREES)
def test_parsers_and_printer_agree_with_python(tree):
    text, expected = tree
    law = parse_law(text, {"H": 0.5})
    for found in (value(text), value(to_text(field(text))), float(law.subs(POINT))):
        assert found == pytest.approx(expected, rel=1e-11, abs=1e-12)


_TOKENS = [
    *"xyt019.e+-*/^%()<>=,[]'_ ",
    "H",
    "sin(",
    "sqrt(",
    "min(",
    " if ",
    " else ",
    " and ",
    "not ",
    "1e308",
]


@settings(max_examples=200)
@given(st.lists(st.sampled_from(_TOKENS) | st.sampled_from(ODD_LETTERS), max_size=8).map("".join))
def test_any_text_is_a_real_expression_or_an_input_error(text):
    try:
        expression = field(text)
    except InputError:
        return
    assert expression.free_symbols <= {x, y, TIME}
    assert not expression.has(sp.I, sp.nan, sp.zoo, sp.oo)
