"""What a formula from a file may contain.

formulaic evaluates a formula's expressions as Python. So one from a file may use only
the syntax that is listed here, and only so much of it that loading stays quick.
"""

import ast
import math
import operator
import re
from collections.abc import Collection, Mapping

from formulaic.errors import FormulaicError
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import Factor, Token
from formulaic.utils.code import sanitize_variable_names

from .._formulas.naming import with_stand_ins
from .._formulas.parsing import parse_formula
from .._formulas.random_terms import split_formula
from .._formulas.transforms import SPLINES
from .._inputs.aliases import Tags

MAX_CHARACTERS = 20_000
MAX_TERMS = 10_000
MAX_DF = 1_000  # of a spline or a polynomial
_MAX_CONSTANT = 1e300

_NUMPY = """abs ceil clip cos deg2rad exp exp2 floor log log10 log1p log2 maximum mean
    median minimum power radians round sign sin sqrt square std tan tanh where"""
_FORMULAIC = """C I Q bs cr cs cc poly center scale standardize log log2 log10 exp exp2
    exp10 abs Treatment Sum Helmert Diff Poly contr.treatment contr.sum contr.helmert
    contr.diff contr.poly contr.SAS contr.custom"""
_FUNCTIONS = {*_FORMULAIC.split(), *(f"np.{name}" for name in _NUMPY.split())}
_NAMES = _FUNCTIONS | {"np.pi", "np.e", "int", "float"}
_METHODS = {"abs", "astype", "clip", "isin", "max", "mean", "median", "min", "std"}
_NODES = (
    *(ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.List, ast.Tuple, ast.Dict),
    *(ast.operator, ast.unaryop, ast.boolop, ast.cmpop, ast.Load),
)
# formulaic pastes expressions into Python code, which these characters could escape.
_UNSAFE_TEXT = re.compile(r"""['"`\\]|[^\S ]""")

_ARITHMETIC = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.LShift: lambda value, shift: value * 2**shift,
}


def check_formula(formula: str | Mapping[Tags, str] | None) -> None:
    """Refuse an estimator's ``formula`` unless all of it is allowed."""
    for text in formula.values() if isinstance(formula, Mapping) else [formula]:
        if text is not None:
            _check_length(text)
            fixed, terms = split_formula(text)
            for part in (fixed, *(term.effects for term in terms)):
                check_text(part, ())


def check_text(text: str, columns: Collection[str]) -> None:
    """Refuse a formula without random terms unless all of it is allowed."""
    _check_length(text)
    # If the columns are unknown, a keyword or dotted name may be a column: try both.
    readings = [columns] if columns else [(), _possible_columns(text)]
    texts = (with_stand_ins(text, names).text for names in readings)
    if any(_count_terms(reading) > MAX_TERMS for reading in texts):
        raise ValueError(
            f"The formula {text!r} expands to more than {MAX_TERMS:,} terms, which a "
            "saved model may not. List the terms that it needs."
        )
    errors = []
    for known in readings:
        try:
            return _check_reading(text, known)
        except ValueError as error:
            errors.append(error)
    raise errors[0]


def _possible_columns(text: str) -> list[str]:
    """List names such as ``word.freq`` or ``_x``, but not ``np.pi`` or ``__x``."""
    pattern = r"(?<![\w.])_?[^\W\d_]\w*(?:\.[^\W_]\w*)*(?![\w.]|\s*\()"
    names = re.findall(pattern, text)
    return [name for name in names if not name.startswith(("np.", "contr."))]


def _check_length(text: str) -> None:
    if len(text) > MAX_CHARACTERS:
        raise ValueError(
            f"The formula has more than {MAX_CHARACTERS:,} characters, which a saved "
            "model may not. Shorten its names."
        )


def _check_reading(text: str, known: Collection[str]) -> None:
    parsed = parse_formula(text, known)
    for factor in dict.fromkeys(f for term in parsed.terms for f in term.factors):
        if problem := _problem(factor):
            raise ValueError(
                f"The formula {text!r} uses {parsed.stand_ins.restore(problem)}, which "
                "a saved model may not: loading would run it as code. Compute that "
                "column in the metadata instead."
            )


def _count_terms(text: str) -> float:
    """Bound the terms that parsing would build, without building them."""
    sums, factors = [0.0], [list[float]()]  # by open bracket
    power = False
    try:
        tokens = list(tokenize(text))
    except FormulaicError:  # which parsing reports
        return 0
    for token in tokens:
        word = token.token
        if token.kind is Token.Kind.OPERATOR:
            power = "**" in word or "^" in word
            if not set(word) - set("+-~|"):
                sums[-1] += _crossed(factors[-1])
                factors[-1] = []
        elif power:
            exponent = int(word) if word.isdigit() and len(word) < 3 else 99
            base = min(factors[-1].pop() if factors[-1] else 1.0, MAX_TERMS)
            # The parser goes through every product, though few are distinct.
            n_terms = sum(math.comb(int(base), k + 1) for k in range(exponent))
            is_quick = exponent * math.log10(max(base, 1)) <= 5
            factors[-1].append(float(n_terms) if is_quick else math.inf)
            power = False
        elif word in ("(", "["):
            sums.append(0.0)
            factors.append([])
        elif word in (")", "]") and len(sums) > 1:
            inner = sums.pop() + _crossed(factors.pop())
            factors[-1].append(inner)
        else:
            factors[-1].append(1.0)
    return sum(sums) + sum(map(_crossed, factors))


def _crossed(counts: list[float]) -> float:
    return math.prod(count + 1 for count in counts) - 1


def _problem(factor: Factor) -> str | None:
    unsafe_name = "quotes or a backslash in a name"
    if factor.eval_method.value != "python":
        return unsafe_name if _UNSAFE_TEXT.search(factor.expr) else None
    aliases: dict[str, str] = {}
    # The very text that formulaic would compile.
    tree = ast.parse(sanitize_variable_names(factor.expr, {}, aliases), mode="eval")
    if any(_UNSAFE_TEXT.search(name) for name in aliases.values()):
        return unsafe_name
    return _forbidden(tree.body, aliases)


def _forbidden(node: ast.AST, aliases: Collection[str]) -> str | None:
    children: list[ast.AST] = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Call):
        func, children = node.func, [*node.args, *node.keywords]
        allowed = ast.unparse(func) in _FUNCTIONS
        if not allowed and isinstance(func, ast.Attribute) and func.attr in _METHODS:
            allowed, children = True, [func.value, *children]
    elif isinstance(node, ast.Attribute):
        allowed, children = ast.unparse(node) in _NAMES, []
    elif isinstance(node, ast.Name):
        allowed = node.id in aliases or not node.id.startswith("_")
    elif isinstance(node, ast.Constant):
        value = node.value
        allowed = not isinstance(value, bytes) and not _UNSAFE_TEXT.search(str(value))
    elif isinstance(node, ast.keyword):
        allowed = node.arg is not None and not node.arg.startswith("_")
    else:
        allowed = isinstance(node, _NODES)
    if not allowed or _is_costly(node):
        return repr(ast.unparse(node))
    return next(filter(None, (_forbidden(child, aliases) for child in children)), None)


def _is_costly(node: ast.AST) -> bool:
    """Tell whether a node could ask for any amount of time or memory."""
    if isinstance(node, ast.BinOp):
        # Lists and texts can be repeated, and Python's integers have no limit.
        sides = (node.left, node.right)
        repeats = not isinstance(node.op, ast.Add) and any(map(_is_sequence, sides))
        if repeats and isinstance(node.left, ast.List | ast.Tuple):
            is_flat = all(isinstance(item, ast.Constant) for item in node.left.elts)
            repeats = not is_flat or (_constant(node.right) or math.inf) > 100
        return repeats or abs(_constant(node) or 0) > _MAX_CONSTANT
    if not isinstance(node, ast.Call):
        return False
    name, options = ast.unparse(node.func), {k.arg: k.value for k in node.keywords}
    if name.endswith(".astype"):
        kinds = [ast.unparse(a).strip("'") for a in (*node.args, *options.values())]
        return not all(re.fullmatch(r"[<>]?[A-Za-z]+\d{0,3}", k) for k in kinds)
    if "dtype" in options:
        return True
    if name not in (*SPLINES, "poly"):
        return False
    sizes = node.args[1:2] + [options[k] for k in ("df", "degree") if k in options]
    sizes += node.args[3:4] * (name == "bs")  # its degree
    values = [_constant(size) for size in sizes if ast.unparse(size) != "None"]
    return any(value is None or value > MAX_DF for value in values)


def _is_sequence(node: ast.AST) -> bool:
    if isinstance(node, ast.BinOp):
        return _is_sequence(node.left) or _is_sequence(node.right)
    if isinstance(node, ast.Constant):
        return isinstance(node.value, str)
    return isinstance(node, ast.List | ast.Tuple | ast.BoolOp)


def _constant(node: ast.AST) -> float | None:
    """Evaluate arithmetic on plain numbers, in floating point; None for other nodes."""
    if isinstance(node, ast.Constant) and isinstance(node.value, int | float):
        return float(min(node.value, 1e308))
    if isinstance(node, ast.UnaryOp):
        value = _constant(node.operand)
        return -value if value and isinstance(node.op, ast.USub) else value
    if isinstance(node, ast.Call) and getattr(node.func, "id", None) in ("I", "abs"):
        return _constant(node.args[0]) if node.args else None
    if not isinstance(node, ast.BinOp):
        return None
    left, right = _constant(node.left), _constant(node.right)
    if left is None or right is None:
        return None
    try:
        return _ARITHMETIC.get(type(node.op), operator.add)(left, right).real
    except (OverflowError, ZeroDivisionError):
        return math.inf
