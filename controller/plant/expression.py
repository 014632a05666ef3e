"""Arithmetic in the plant file. The text is parsed into a tree of known operations, and is never executed."""

import ast
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from itertools import pairwise
from math import inf, isfinite, isnan, pow, sqrt

LONGEST = 1000  # characters
DEEPEST = 20  # levels of nesting; a chain such as a + b + c is one level

Interval = tuple[float, float]
ANY: Interval = (-inf, inf)

ARITHMETIC = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Mod: "%", ast.Pow: "**"}
COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}
FUNCTIONS = {"abs": 1, "round": 1, "sqrt": 1, "bit": 2, "min": None, "max": None}  # with how many arguments
OPERATIONS: dict[str, Callable[..., float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "%": operator.mod,
    "**": pow,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "and": lambda *terms: all(terms),
    "or": lambda *terms: any(terms),
    "not": operator.not_,
    "abs": abs,
    "round": round,
    "sqrt": sqrt,
    "bit": lambda word, place: int(word) >> int(place) & 1,
    "min": min,
    "max": max,
}
ALLOWED = "numbers, names, + - * / % **, comparisons, and, or, not, A if B else C, and " + ", ".join(
    FUNCTIONS
)


class Undefined(ValueError):
    """An expression has no value for these inputs, as after a division by zero."""


@dataclass(frozen=True)
class Expression:
    """A `number`, a `name`, a `chain` of terms joined by `signs`, an `if`, or an operation on `terms`."""

    kind: str
    terms: tuple["Expression", ...] = ()
    signs: tuple[str, ...] = ()
    number: float = 0.0
    name: str = ""

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(part.name for part in self.parts() if part.name))

    def parts(self) -> Iterator["Expression"]:
        yield self
        for term in self.terms:
            yield from term.parts()

    def value(self, inputs: Mapping[str, float]) -> float:
        try:
            result = self._value(inputs)
        except ZeroDivisionError:
            raise Undefined("the expression divides by zero") from None
        except (ValueError, OverflowError):
            result = inf
        if not isfinite(result):
            raise Undefined("the expression gives no finite number")
        return result + 0.0

    def _value(self, inputs: Mapping[str, float]) -> float:
        if not self.terms:
            return inputs[self.name] if self.name else self.number
        if self.kind == "if":
            return self.terms[1 if self.terms[0]._value(inputs) else 2]._value(inputs)
        values = [term._value(inputs) for term in self.terms]
        if self.kind != "chain":
            return float(OPERATIONS[self.kind](*values))
        result = values[0]
        for sign, value in zip(self.signs, values[1:], strict=True):
            result = OPERATIONS[sign](result, value)
        return result

    def bounds(self, inputs: Interval) -> Interval:
        """An interval that holds every result while each name is within `inputs`. It may be too wide."""
        if not self.terms:
            return inputs if self.name else (self.number, self.number)
        spans = [term.bounds(inputs) for term in self.terms]
        if self.kind != "chain":
            return _bounds(self.kind, spans)
        result = spans[0]
        for sign, span in zip(self.signs, spans[1:], strict=True):
            result = _bounds(sign, [result, span])
        return result


def _truth(span: Interval) -> Interval:
    return float(not span[0] <= 0 <= span[1]), float(span != (0, 0))


def _bounds(kind: str, spans: Sequence[Interval]) -> Interval:
    """Interval arithmetic. An operation that is monotonic in each term has its extremes at the corners."""
    if kind == "if":
        surely, maybe = _truth(spans[0])
        branches = [span for span, taken in ((spans[1], maybe), (spans[2], not surely)) if taken]
        return min(low for low, _ in branches), max(high for _, high in branches)
    if kind in ("and", "or", "not"):
        spans = [_truth(span) for span in spans]
    (low, high), last = spans[0], spans[-1]
    if (known := _not_monotonic(kind, low, high, last)) is not None:
        return known
    lows, highs = zip(*spans, strict=True)
    corners = [lows, highs, *([(low, last[1]), (high, last[0])] if len(spans) == 2 else [])]
    try:
        results = [float(OPERATIONS[kind](*corner)) for corner in corners]
    except (ValueError, ArithmeticError):
        return ANY
    results += [0.0] if kind in ("abs", "**") and low < 0 < high else []
    return ANY if any(map(isnan, results)) else (min(results), max(results))


def _not_monotonic(kind: str, low: float, high: float, last: Interval) -> Interval | None:
    if low == high and last[0] == last[1]:
        return None
    if kind == "bit" or (kind in ("==", "!=") and low <= last[1] and last[0] <= high):
        return 0.0, 1.0
    if kind in ("/", "%") and last[0] <= 0 <= last[1]:
        return ANY
    if kind == "%" and (last[0] != last[1] or low // last[0] != high // last[0]):
        return min(last[0], 0.0), max(last[1], 0.0)
    if kind == "**" and low <= 0 and (last[0] != last[1] or last[0] < 0):
        return ANY
    return None


@lru_cache(maxsize=4096)
def parse_expression(text: str) -> Expression:
    """Raises `ValueError`, with the cause in a user's words."""
    if len(text) > LONGEST:
        raise ValueError(f"is longer than the limit of {LONGEST:,} characters; split it into signals")
    line = " ".join(text.split())
    if stray := next((sign for sign in line if not (sign.isalnum() or sign in " _.,()+-*/%<>=!")), None):
        raise ValueError(f"has no use for {stray!r}; it may hold {ALLOWED}")
    try:
        return _tree(ast.parse(line, mode="eval").body, 1)
    except SyntaxError as error:
        if "nested" in error.msg:
            raise _too_deep() from None
        place = f"at character {error.offset}" if error.offset else "at its end"
        raise ValueError(f"is not valid arithmetic {place}; it may hold {ALLOWED}") from None
    except (RecursionError, MemoryError):
        raise _too_deep() from None


def _too_deep() -> ValueError:
    return ValueError(f"is nested deeper than the limit of {DEEPEST} levels")


def _tree(node: ast.expr, depth: int) -> Expression:
    if depth > DEEPEST:
        raise _too_deep()
    of = partial(_operation, depth)
    match node:
        case ast.Constant(value=int() | float() as number) if abs(number) < 1e300:
            return Expression("number", number=float(number))
        case ast.Name(id=name):
            return Expression("name", name=name)
        case ast.BinOp(op=sign) if type(sign) in ARITHMETIC:
            return _chain(node, depth)
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() | ast.Not() as unary, operand=term):
            kind = {ast.USub: "-", ast.UAdd: "+", ast.Not: "not"}[type(unary)]
            return of(kind, term) if kind == "not" else of(kind, ast.Constant(0), term)
        case ast.BoolOp(op=joint, values=terms):
            return of("and" if isinstance(joint, ast.And) else "or", *terms)
        case ast.Compare(left=left, ops=signs, comparators=rest) if set(map(type, signs)) <= set(COMPARISONS):
            return _comparison(of("and", left, *rest).terms, signs)
        case ast.IfExp(test=test, body=then, orelse=otherwise):
            return of("if", test, then, otherwise)
        case ast.Call(func=ast.Name(id=name), args=terms, keywords=[]):
            _check_call(name, len(terms))
            return of(name, *terms)
    raise ValueError(_advice(node))


def _operation(depth: int, kind: str, *terms: ast.expr) -> Expression:
    return Expression(kind, tuple(_tree(term, depth + 1) for term in terms))


def _comparison(terms: Sequence[Expression], signs: Sequence[ast.cmpop]) -> Expression:
    """a < b < c holds if a < b and b < c. A term that is compared twice must not double the work."""
    if any(part.kind == "and" for term in terms[1:-1] for part in term.parts()):
        raise ValueError("has a condition in the middle of a < b < c; write two comparisons, joined by 'and'")
    pairs = zip(signs, pairwise(terms), strict=True)
    return Expression("and", tuple(Expression(COMPARISONS[type(sign)], pair) for sign, pair in pairs))


def _chain(node: ast.expr, depth: int) -> Expression:
    """a − b + c, worked from the left, so that a long sum is not a deep tree."""
    signs, terms = list[str](), list[ast.expr]()
    while isinstance(node, ast.BinOp) and type(node.op) in ARITHMETIC:
        signs.append(ARITHMETIC[type(node.op)])
        terms.append(node.right)
        node = node.left
    trees = tuple(_tree(term, depth + 1) for term in (node, *reversed(terms)))
    return Expression("chain", trees, tuple(reversed(signs)))


def _check_call(name: str, count: int) -> None:
    if name not in FUNCTIONS:
        raise ValueError(f"has the unknown function {name!r}; the functions are {', '.join(FUNCTIONS)}")
    wanted = FUNCTIONS[name]
    if count != wanted if wanted else count < 2:
        raise ValueError(f"{name}() takes {wanted or '2 or more'} in its brackets, not {count}")


def _advice(node: ast.expr) -> str:
    if isinstance(node, ast.Tuple):
        return "has a stray comma; write a decimal with a point, as in 1.5"
    if isinstance(node, ast.Attribute):
        return "has a name with a dot; list that reading under 'signals', and use its name there"
    return f"may hold only {ALLOWED}"
