"""Units as people write them, converted to SI. This is the one module that talks to pint.

pint says what each word means. It takes half a second to start, so its answers are kept on disk. The
grammar is ours: pint's parser evaluates powers without bound, and reads "mPas" as millipascals.

What a value should be is named by its SI unit, such as "Pa s", with "" for a pure number.
"""

import json
import math
import os
import re
import unicodedata
import uuid
import zlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from platformdirs import user_cache_path

from rheodg.runtime.errors import InputError

if TYPE_CHECKING:
    import numpy as np

TEMPERATURE, TEMPERATURE_DIFFERENCE, ROTATION = "K", "delta_K", "rad/s"
MAX_LENGTH = 100
MAX_POWER = 100
MAX_KEPT_WORDS = 500

# By SI unit: what messages call it, and an example.
_KINDS = {
    "": ("a pure number", "0.5"),
    "m": ("a length", "4 mm"),
    "s": ("a time", "5 ms"),
    "1/s": ("a rate", "100 1/s"),
    ROTATION: ("a rate of rotation", "60 rpm"),
    "m/s": ("a velocity", "20 cm/s"),
    "m/s^2": ("an acceleration", "9.81 m/s^2"),
    "m^2": ("an area", "12 mm^2"),
    "m^3": ("a volume", "70 mL"),
    "m^2/s": ("an area per time", "3.3 mm^2/s"),
    "m^3/s": ("a volume per time", "250 mL/min"),
    "kg/s": ("a mass per time", "20 kg/h"),
    "kg/m^3": ("a density", "1.06 g/cm^3"),
    "Pa": ("a pressure or stress", "80 mmHg"),
    "Pa s": ("a dynamic viscosity", "3.5 mPa s"),
    "Pa s/m^3": ("a pressure per flow rate", "1.2 mmHg s/mL"),
    "m^3/Pa": ("a volume per pressure", "1.5 mL/mmHg"),
    TEMPERATURE: ("a temperature", "200 degC"),
    TEMPERATURE_DIFFERENCE: ("a difference of temperatures", "51.6 K"),
    "J/mol": ("an energy per mole", "40 kJ/mol"),
    "W/(m K)": ("a thermal conductivity", "0.2 W/(m K)"),
    "J/(kg K)": ("a specific heat", "2.1 kJ/(kg K)"),
    "W/(m^2 K)": ("a heat transfer coefficient", "25 W/(m^2 K)"),
    "W/m^3": ("a power per volume", "2 W/cm^3"),
    "W/m^2": ("a heat flux", "5 kW/m^2"),
}
_BASES = {"[mass]": "kg", "[length]": "m", "[time]": "s", "[temperature]": "K", "[substance]": "mol"}
_DERIVED = {"Pa": "kg/(m s^2)", "J": "kg m^2/s^2", "W": "kg m^2/s^3"}

# Words that pint lacks, or takes for what no flow has: to it, C is a coulomb and cp a cup.
_MEANINGS = {
    "degC": "C Celsius DegC degc",
    "degF": "F Fahrenheit DegF degf",
    "K": "degK Kelvin",
    "Pa": "pa PA Pascal",
    "kPa": "kpa KPa",
    "mmHg": "mmhg MMHG",
    "torr": "Torr",
    "psi": "PSI",
    "bar": "Bar",
    "P": "Poise",
    "cP": "cp CP cps cPs CPS",
    "cSt": "cst CST",
    "kg": "Kg KG",
    "lb": "lbm",
    "kJ": "KJ",
    "kW": "KW",
    "cc": "ccm",
    "thou": "mil mils",
    "s": "Sec Seconds SEC",
    "min": "Min MIN",
    "Hz": "hz HZ",
    "bpm": "BPM",
    "rpm": "RPM Rpm",
    "turn": "r rev revs U",
    "degree": "°",
    "percent": "%",
}
_WORDS = {word: meaning for meaning, words in _MEANINGS.items() for word in words.split()}
_RESPELLINGS = [
    (r"(?:°|\bdeg(?:rees?)?) ?(?:([CFK])|(C)elsius|(F)ahrenheit)\b", r" deg\1\2\3"),
    (r"Δ ?(?=K|deg)", "delta_"),
    (r"\b([cm]m|in) (Hg|H2O)\b", r"\1\2"),
    (r"(Pa|\bpa|\bm?N|\bdyn|mmHg)(s|sec)\b", r"\1 s"),
    (r"(/ ?\(?(?:c?m|k?g|mol))K\b", r"\1 K"),
    (r"(g ?/ ?\(?c?m)s\b", r"\1 s"),
    (r"(?i)\blpm\b", "(L/min)"),
    (r"(?i)\bgpm\b", "(gallon/min)"),
    (r"(?i)\bcfm\b", "(ft^3/min)"),
    (r"\bper\b", "/"),
]
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻ⁿᵐ"
_SIGNS = str.maketrans(
    {"−": "-", "–": "-", "º": "°", "˚": "°", "⁄": "/", "∕": "/", **dict.fromkeys("·⋅∙•×", "*")}
)
_DECIMAL = r"\d+(?:\.\d+)?"
_WORD = re.compile(r"[^\W\d]*H2O|[^\W\d]+|[%°]|1(?![\d.])")
_POWER = re.compile(rf" ?\^ ?(?:[({{]([^(){{}}]*)[)}}]|([-+]?(?:{_DECIMAL}|\.\d+|[a-z]\b)))|(-?{_DECIMAL})")
_TERM = re.compile(rf"([-+]?)(?:([a-z])|({_DECIMAL})(?:/([1-9]\d*))?)(?=[-+]|$)")
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(.*)", re.ASCII | re.DOTALL)


@dataclass(frozen=True)
class Dimension:
    powers: tuple[float, ...] = (0.0,) * len(_BASES)

    def __mul__(self, other: "Dimension") -> "Dimension":
        return Dimension(tuple(a + b for a, b in zip(self.powers, other.powers)))

    def __pow__(self, power: float) -> "Dimension":
        return Dimension(tuple(a * power for a in self.powers))

    def matches(self, other: "Dimension") -> bool:
        return all(abs(a - b) < 1e-6 for a, b in zip(self.powers, other.powers))

    def __str__(self) -> str:
        for si, (kind, _) in _KINDS.items():
            if self.matches(read_unit(si).dimension):
                return kind
        powers = [(base, power) for base, power in zip(_BASES.values(), self.powers) if abs(power) > 1e-6]
        return "in " + " ".join(base + f"^{power:.7g}" * (power != 1) for base, power in powers)


@dataclass(frozen=True)
class Unit:
    """A value in SI is `factor` times that in this unit, plus `offset`."""

    factor: Decimal = Decimal(1)  # so that 4.1 mm is the very number 4.1e-3
    dimension: Dimension = Dimension()
    offset: Decimal = Decimal(0)
    has_angle: bool = False
    counts_cycles: bool = False  # as Hz does
    is_difference: bool = False  # of temperatures

    def __mul__(self, other: "Unit") -> "Unit":
        """Within a product, a degree is a difference."""
        return Unit(
            self.factor * other.factor,
            self.dimension * other.dimension,
            has_angle=self.has_angle or other.has_angle,
            counts_cycles=self.counts_cycles or other.counts_cycles,
        )

    def __pow__(self, power: float) -> "Unit":
        raised = replace(self, factor=self.factor ** Decimal(repr(power)), dimension=self.dimension**power)
        return self if power == 1 else raised * Unit()

    def number_in_si(self, number: float) -> float:
        converted = float(Decimal(repr(float(number))) * self.factor + self.offset)
        if not math.isfinite(converted):
            raise InputError("must be a finite number")
        return converted

    def array_in_si(self, values: "np.ndarray") -> "np.ndarray":
        scaled = values * float(self.factor) if self.factor >= 1 else values / float(1 / self.factor)
        return scaled + float(self.offset)


OPEN = Unit(dimension=Dimension((math.nan,) * len(_BASES)))  # of a value whose dimension cannot be told


class WrongDimension(InputError):
    """The text is a unit, but of something else."""


def read_unit(text: str, wanted: str | None = None, powers: Mapping[str, float] | None = None) -> Unit:
    """The unit, checked against the SI unit `wanted`. Both may use the named `powers`, as in Pa s^n."""
    unit = _Reader(text, powers or {}).read()
    if wanted is None:
        return unit
    dimension = read_unit(wanted, None, powers).dimension
    if not unit.dimension.matches(dimension):
        other = _Reader(text, powers or {}, slash_takes_all=False).read()
        if not other.dimension.matches(dimension):
            raise WrongDimension(f"{text.strip()!r} is {unit.dimension}; {advice(wanted, powers)}")
        unit = other
    if wanted == ROTATION and not unit.has_angle:
        if unit.counts_cycles:
            return replace(unit, factor=unit.factor * Decimal(math.tau))
        if unit.factor != 1:
            raise WrongDimension(f"{text.strip()!r} could count turns or radians; write rpm, Hz or rad/s")
    is_turned = unit.has_angle and wanted not in (ROTATION, "") and unit.factor != 1
    if is_turned or (wanted == TEMPERATURE and unit.is_difference):
        kind = _KINDS[ROTATION if is_turned else TEMPERATURE_DIFFERENCE][0]
        raise WrongDimension(f"{text.strip()!r} is {kind}; {advice(wanted, powers)}")
    return unit if wanted == TEMPERATURE else replace(unit, offset=Decimal(0))


def fits(text: str, wanted: str) -> bool:
    """Whether the text is a unit of what the SI unit `wanted` measures."""
    try:
        read_unit(text, wanted)
    except InputError:
        return False
    return True


def to_si(values: "np.ndarray", unit: str, wanted: str) -> "np.ndarray":
    """Such as to_si(viscosities, "mPa·s", "Pa s")."""
    return read_unit(unit, wanted).array_in_si(values)


def read_quantity(text: str, wanted: str | None = None) -> float:
    """A number and its unit, such as "25 °C", in SI."""
    if not (match := _QUANTITY.fullmatch(text.replace("−", "-"))):
        raise InputError(f"{text[:60]!r} is not a number with a unit, such as '3.5 mPa s'")
    return read_unit(match[2], wanted).number_in_si(float(match[1]))


def advice(wanted: str, powers: Mapping[str, float] | None = None) -> str:
    """What to give in place of a wrong dimension."""
    if not wanted:
        return "give a pure number, without a unit"
    if wanted in _KINDS:
        kind, example = _KINDS[wanted]
        return f'give {kind} ({wanted.removeprefix("delta_")}), such as "{example}"'
    named = re.findall(r"\^\(?([a-z])", wanted)
    values = [f", with {name} = {value:.7g}" for name, value in (powers or {}).items() if name in named]
    return f'give the dimension of {wanted}{"".join(values)}, such as "2 {wanted}"'


class _Reader:
    """Products, quotients and powers of words. A slash takes all up to the next one: W/m K is W/(m K)."""

    def __init__(self, text: str, powers: Mapping[str, float], slash_takes_all: bool = True) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(f"{text[:40]!r}... is too long for a unit")
        self.text, self.powers, self.slash_takes_all = text.strip(), powers, slash_takes_all
        text = re.sub(f"[{_SUPERSCRIPTS}]+(?:[.·˙][{_SUPERSCRIPTS}]+)?", r"^(\g<0>)", text.replace("˙", "."))
        text = unicodedata.normalize("NFKC", text.translate(_SIGNS)).translate(_SIGNS)
        text = " ".join(text.replace("**", "^").replace("[", "(").replace("]", ")").split())
        for pattern, replacement in _RESPELLINGS:
            text = re.sub(pattern, replacement, text)
        self.rest = text.replace("delta_ ", "delta_").strip()

    def read(self) -> Unit:
        try:
            unit = self._product() if self.rest not in ("", "-", "(-)") else Unit()
        except ArithmeticError:
            raise self._fault() from None
        if self.rest or not Decimal("1e-200") < unit.factor < Decimal("1e200"):
            raise self._fault()
        return unit

    def _take(self, pattern: str | re.Pattern[str]) -> re.Match[str] | None:
        if match := re.match(pattern, self.rest):
            self.rest = self.rest[match.end() :]
        return match

    def _product(self) -> Unit:
        unit, sign = Unit() if self.rest.startswith("/") else self._factor(), 1
        while self.rest.strip() and not self.rest.lstrip().startswith(")"):
            if self._take(" ?/ ?"):
                sign = -1
            elif self._take(r" ?[*.] ?|-| *") and not self.slash_takes_all:
                sign = 1
            unit *= self._factor() ** sign
        return unit

    def _factor(self) -> Unit:
        if self._take(r" *\( *"):
            unit = self._product()
            if not self._take(r" ?\)"):
                raise self._fault()
        elif word := self._take(_WORD):
            unit = _word(word[0])
        else:
            raise self._fault()
        power = self._take(_POWER)
        return unit ** self._power(power[power.lastindex or 0]) if power else unit

    def _power(self, text: str) -> float:
        """A sum of numbers, fractions and named powers."""
        text = re.sub(r"(?<!\d)\.", "0.", text.replace(" ", ""))
        terms = list(_TERM.finditer(text))
        if not terms or "".join(term[0] for term in terms) != text:
            raise self._fault()
        total = 0.0
        for sign, name, above, below in (term.groups() for term in terms):
            if name and name not in self.powers:
                raise InputError(f"the power {name} in {self.text!r} has no value here; write it as a number")
            total += float(f"{sign}1") * (self.powers[name] if name else float(above) / float(below or 1))
        if abs(total) > MAX_POWER:
            raise self._fault()
        return total

    def _fault(self) -> InputError:
        return InputError(f"{self.text!r} is not a unit; write one like mPa s, kg/m^3 or W/(m K)")


@cache
def _word(word: str) -> Unit:
    """The units that keys are declared in need no pint, so neither does a case or a header in plain SI."""
    if word == "1" or word in _BASES.values():
        return Unit(dimension=Dimension(tuple(float(word == base) for base in _BASES.values())))
    if word in _DERIVED:
        return read_unit(_DERIVED[word])
    if word == "rad":
        return Unit(has_angle=True)
    if word.startswith("delta_") and not word.startswith("delta_delta"):
        return replace(_word(word.removeprefix("delta_")), offset=Decimal(0), is_difference=True)
    if unit := _recalled(_WORDS.get(word, word)):
        return unit
    raise InputError(f"{word!r} is not a known unit; mind the letter case, as in mPa s, mL/min or degC")


def _recalled(word: str) -> Unit | None:
    """From the file of pint's earlier answers. One that is damaged, or cannot be written, only costs time."""
    path = Path(os.environ.get("RHEODG_CACHE") or user_cache_path("rheodg")) / "units.json"
    pint = Path(getattr(find_spec("pint"), "origin", ""))
    stamps = [pint.stat().st_mtime_ns, zlib.crc32(Path(__file__).read_bytes())]
    kept: dict[str, Any] = {}
    with suppress(OSError, ValueError, LookupError, TypeError, ArithmeticError):
        kept = dict(json.loads(path.read_bytes())[str(stamps)])
        return _from_answer(kept[word])
    kept = (kept if len(kept) < MAX_KEPT_WORDS else {}) | {word: _ask_pint(word)}
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(f".{uuid.uuid4().hex}")  # other ranks write too
        partial.write_text(json.dumps({str(stamps): kept}))
        partial.replace(path)
    return _from_answer(kept[word])


def _from_answer(answer: list[Any] | None) -> Unit | None:
    if answer is None:
        return None
    factor, offset, powers, has_angle, counts_cycles = answer
    return Unit(Decimal(factor), Dimension(tuple(powers)), Decimal(offset), has_angle, counts_cycles)


def _ask_pint(word: str) -> list[Any] | None:
    """None if the word is no unit of mechanics or heat."""
    import pint

    registry = _registry()
    try:
        name = registry.get_name(word)
        unit = registry.Unit(registry.UnitsContainer({name: 1}))
        zero, one = (registry.Quantity(value, unit) for value in (0.0, 1.0))
        step, offset = (one - zero).to_base_units(), zero.to_base_units().magnitude
        powers = dict(step.dimensionality)
    except (pint.PintError, KeyError):
        return None
    if powers.keys() - _BASES.keys() or (offset and powers != {"[temperature]": 1}):
        return None
    has_angle, counts_cycles = (
        "radian" in dict(step.unit_items()),
        name.endswith(("hertz", "beats_per_minute")),
    )
    # The last digit is pint's round-off: its litre is 1.0000000000000002e-3.
    rounded = f"{step.magnitude:.15g}"
    factor = rounded if len(rounded.partition("e")[0].strip("0.")) < 14 else repr(float(step.magnitude))
    return [
        factor,
        f"{offset:.15g}",
        [float(powers.get(base, 0)) for base in _BASES],
        has_angle,
        counts_cycles,
    ]


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
