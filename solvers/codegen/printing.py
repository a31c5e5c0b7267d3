"""Straight-line numba source from sympy expressions."""

import contextlib
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import sympy
from sympy.printing.pycode import PythonCodePrinter

from solvers.bounds import FIELDS
from solvers.codegen.dense import Product, find_product
from solvers.codegen.symbols import real
from solvers.model import Expression
from solvers.native.waiting import announce_compile

SUPPORTED_FUNCTIONS = frozenset(
    {"sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh", "exp", "log"}
    | {"Abs", "sign", "Min", "Max", "Piecewise", "And", "Or", "Not", "profile"}
)
_HEADER = """import math

import numpy

from solvers import riccati, runge_kutta as rk
from solvers.blocks import Binding, Block, PartnerTerm
from solvers.bounds import bound_terms
from solvers.elementary import barrier_terms, cosine, profile_terms, signum, sine, unless_pole
from solvers.native import Pointer, compiled, compiled_apart, compiled_finite, compiled_loops
from solvers.native import doubles_at, doubles_from, doubles_on_stack, is_finite, pointer, smaller
from solvers.schedules import scheduled
from solvers.vectors import multiply_dense
"""


class ramp(sympy.Function):
    """max(x, 0), in a form that sympy leaves alone."""

    is_real = True


class _Printer(PythonCodePrinter):
    has_fourth_roots = False

    def _call(self, template: str, call: Any) -> str:
        return template.format(*map(self._print, call.args))

    def _print_Float(self, number: Any) -> str:
        return repr(float(number))

    _print_Rational = _print_Integer = _print_Half = _print_NumberSymbol = _print_Float

    def _print_Pow(self, power: Any, rational: bool = False) -> str:
        base, exponent = f"({self._print(power.base)})", power.exp
        if self.has_fourth_roots and exponent.is_number and float(4 * exponent) % 2 == 1:
            base, exponent = f"(math.sqrt{base})", 2 * exponent
        if not (exponent.is_number and float(2 * exponent).is_integer() and abs(exponent) <= 8):
            return f"math.pow({base}, {self._print(exponent)})"
        whole, half = divmod(abs(int(2 * exponent)), 2)
        product = "*".join([base] * whole + [f"math.sqrt{base}"] * half) or "1.0"
        return f"({product})" if exponent >= 0 else f"(1.0/({product}))"

    def _print_sin(self, call: Any) -> str:
        return self._call("sine({})", call)

    def _print_cos(self, call: Any) -> str:
        return self._call("cosine({})", call)

    def _print_bracket(self, call: Any) -> str:
        return self._call("({})", call)

    def _print_ramp(self, call: Any) -> str:
        return self._call("max({}, 0.0)", call)

    def _print_profile(self, call: Any) -> str:
        return self._call("profile_terms(block.profile, {})[0]", call)

    def _print_profile_slope(self, call: Any) -> str:
        return self._call("profile_terms(block.profile, {})[1]", call)

    def _print_side(self, call: Any) -> str:
        return self._call("signum({})", call)

    def _print_magnitude(self, call: Any) -> str:
        return self._call("abs({})", call)

    def _print_greater(self, call: Any) -> str:
        return f"max({', '.join(map(self._print, call.args))})"

    def _print_lesser(self, call: Any) -> str:
        return f"min({', '.join(map(self._print, call.args))})"

    def _print_root(self, call: Any) -> str:
        return self._print_Pow(sympy.Pow(*call.args, evaluate=False))

    def _print_root_slope(self, call: Any) -> str:
        return f"{self._call('unless_pole({}, {}', call)}, {self._print_root(call)})"


class Function:
    """The source of one kernel, built line by line."""

    def __init__(
        self, name: str, arguments: str, result: str, decorator: str = "compiled_loops"
    ) -> None:
        announce_compile(name)
        self._lines = [f"@{decorator}", f"def {name}({arguments}) -> {result}:"]
        self._name, self._depth, self._tables = name, 1, list[str]()
        self.finds_products = False
        self._temporaries = (real(f"t{index}") for index in itertools.count())
        self._printer = _Printer({"strict": True})
        self.known: dict[Expression, Expression] = {}
        """Expressions whose value a variable holds already."""

    def __str__(self) -> str:
        return "\n".join([*self._tables, *self._lines])

    def take_fourth_roots(self) -> None:
        """As two square roots, which are several times quicker than `pow` and round otherwise."""
        self._printer.has_fourth_roots = True

    def line(self, *lines: str) -> None:
        self._lines += ["    " * self._depth + line for line in lines]

    @contextlib.contextmanager
    def within(self, header: str) -> Iterator[None]:
        self.line(f"{header}:")
        self._depth += 1
        lines = len(self._lines)
        yield
        if len(self._lines) == lines:
            self.line("pass")
        self._depth -= 1

    def loop(
        self, backwards: bool = False, end: str = "steps", start: str = "0"
    ) -> contextlib.AbstractContextManager[None]:
        """A loop over the nodes k."""
        nodes = f"{end} - 1, {start} - 1, -1" if backwards else f"{start}, {end}"
        return self.within(f"for k in range({nodes})")

    def load(self, symbols: Iterable[Expression], sources: Iterable[str]) -> None:
        self.line(*(f"{name} = {source}" for name, source in zip(symbols, sources, strict=True)))

    def load_from(self, symbols: Sequence[Expression], array: str) -> None:
        self.load(symbols, elements(array, len(symbols)))

    def store(self, array: str, values: Sequence[Expression]) -> None:
        self.assign(zip(elements(array, len(values)), values, strict=True))

    def evaluate(self, expressions: Iterable[Expression]) -> list[Expression]:
        """Compute the expressions now, sharing common parts; return a symbol or number for each."""
        unknown = [sympy.S(item).xreplace(self.known) for item in expressions]
        if self.finds_products and (product := find_product(unknown)):
            multiplied = self._multiply(product)
            unknown = [item.xreplace(multiplied) for item in unknown]
        common, results = sympy.cse(unknown, self._temporaries)
        for symbol, expression in common:
            self.line(f"{symbol} = {self._printer.doprint(expression)}")
        values = []
        for result in results:
            is_plain = result.is_Integer and abs(result) < 2**31  # so `str` gives valid source
            value = result if is_plain else next(self._temporaries)
            if value is not result:
                self.line(f"{value} = {self._printer.doprint(result)}")
            values.append(value)
        return values

    def table(self, numbers: Sequence[float]) -> str:
        """The source of a pointer to these constants."""
        name = f"{self._name}_table{len(self._tables)}"
        self._tables.append(f"{name} = numpy.array({list(numbers)!r})")
        return f"pointer({name}, 0)"

    def _multiply(self, product: Product) -> dict[Expression, Expression]:
        rows, columns = len(product.sums), len(product.vector)
        vector, out, *values = itertools.islice(self._temporaries, 2 + rows)
        self.line(f"{vector}, {out} = doubles_on_stack({columns}), doubles_on_stack({rows})")
        self.store(str(vector), product.vector)
        matrix = self.table([number for row in product.matrix for number in row])
        self.line(f"multiply_dense({matrix}, {rows}, {columns}, {vector}, {out})")
        self.load_from(values, str(out))
        return {
            total: value + rest
            for total, value, rest in zip(product.sums, values, product.rests, strict=True)
        }

    def assign(self, pairs: Iterable[tuple[object, Expression]], operator: str = "=") -> None:
        """Assign all at once: no expression sees another's new value."""
        pairs = list(pairs)
        values = self.evaluate(expression for _, expression in pairs)
        for (target, _), value in zip(pairs, values, strict=True):
            self.line(f"{target} {operator} {self._printer.doprint(value)}")

    def bound(
        self, constraint: Expression, at: str, where: str, is_equality: bool
    ) -> list[Expression]:
        """As `barrier`, for an exact constraint whose entry is number `at` of `bounds`."""
        value, *terms = self._constraint(constraint, where)
        call = f"bound_terms(bounds, {FIELDS} * ({at}), {value}, barrier, {is_equality})"
        self.line(f"{', '.join(map(str, terms))} = {call}")
        return [value, *terms]

    def barrier(
        self, constraint: Expression, weight: Expression, where: str = ""
    ) -> list[Expression]:
        """Compute C, then the weighted barrier and its first two derivatives with respect to C."""
        value, *terms = self._constraint(constraint, where)
        self.line(f"{', '.join(map(str, terms))} = barrier_terms({value}, floor, ceiling)")
        return [value, *(weight * term for term in terms)]

    def _constraint(self, constraint: Expression, where: str) -> list[Expression]:
        """Compute C, which is far from binding unless `where`, and name its three terms."""
        value, *terms = (next(self._temporaries) for _ in range(4))
        self.assign([(value, constraint)])
        if where:
            self.line(f"{value} = {value} if {where} else 1e300")
        return [value, *terms]


def elements(array: str, count: int) -> list[str]:
    return [f"{array}[{index}]" for index in range(count)]


def module_of(facts: dict[str, Any], kernels: Iterable[Function | str]) -> str:
    return "\n\n\n".join([_HEADER, f"FACTS = {facts!r}", *map(str, kernels)]) + "\n"
