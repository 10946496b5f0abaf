"""Reads an expression's text into a tree, by Python's own parser. Nothing is ever run."""

import ast
import keyword
import re
import unicodedata
import warnings
from collections.abc import Collection, Mapping, Sequence

from ...errors import InputError, unknown
from .tree import Mistake, Node, joined

LONGEST, DEEPEST, LONGEST_CHAIN, MOST_NODES = 50_000, 100, 1000, 100_000
#: For each factor that has a `size`, the names of its members.
Groups = Mapping[str, Sequence[str]]
#: What each group, or each variable of a `for`, stands for at present.
_Bound = Mapping[str, Node]

_ALLOWED = (
    "Write it with factors, numbers, quoted text, + - * / // % **, comparisons, and, or, not, in, "
    "if and else, abs, sum, min, max, any and all"
)
_TOO_DEEP = (
    f"it is nested over {DEEPEST} deep, or has over {LONGEST_CHAIN:,} operators in a row. Use "
    "sum(...), or split it into a list of constraints"
)
_HINTS = {
    r"&&|\|\||!(?!=)|\b(?:AND|OR|NOT)\b": "Write and, or and not as words in small letters",
    r"=<|=>|<>": "Write <=, >= or !=",
    r"(?<![<>=!])=(?!=)": "Write == for an equality",
}
_OWN_WORDS = ("and", "or", "not", "in", "is", "if", "else", "for", "None", "True", "False")
_QUOTED_OR_COMMENT = r"""'(?:[^'\\\n]|\\.)*+'|"(?:[^"\\\n]|\\.)*+"|#[^\n]*+"""
_SYMBOLS = {"≤": "<=", "≥": ">=", "≠": "!=", "−": "-", "×": "*", "\\\n": " ", "\n": " ", "\r": " "}
_RELATIONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
_RELATIONS |= {ast.Eq: "==", ast.Is: "==", ast.NotEq: "!=", ast.IsNot: "!="}
_BITWISE = {
    ast.BitXor: "^ is not allowed. Write ** for a power",
    ast.BitAnd: "& is not allowed. Write and",
    ast.BitOr: "| is not allowed. Write or",
}
_OVER_MEMBERS = {"sum": "+", "min": "min", "max": "max", "any": "or", "all": "and"}
_PLACEHOLDER = "_mpi_rs_factor_"


def read(text: str, names: Collection[str], groups: Groups, bound: Mapping[str, str]) -> Node:
    """Return an expression's tree. In it, each group in `bound` stands for that member."""
    if len(text) > LONGEST:
        raise Mistake(
            f"it has {len(text):,} characters, and the limit is {LONGEST:,}. Use sum(...) or a "
            "function of a design, or split it into a list of constraints"
        )
    odd = _odd_names(text, [*names, *groups])
    try:
        with warnings.catch_warnings(action="ignore"):
            parsed = ast.parse(_in_plain_python(text, odd), mode="eval").body
    except (MemoryError, RecursionError):
        raise Mistake(_TOO_DEEP) from None
    except (SyntaxError, ValueError) as error:
        reason = str(getattr(error, "msg", error))[:100]
        _refuse_own_words(text, [*names, *groups], _OWN_WORDS)
        for pattern, hint in _HINTS.items():
            if re.search(pattern, text):
                raise Mistake(f"{reason}. {hint}") from None
        raise Mistake(
            _TOO_DEEP if "too many nested" in reason else f"{reason}. {_ALLOWED}"
        ) from None
    _refuse_own_words(text, [*names, *groups], ("None", "True", "False"))
    members = {group: Node("factor", value=name) for group, name in bound.items()}
    return _Reader(names, groups, odd).node(parsed, members, 0)


def _refuse_own_words(text: str, names: Collection[str], words: Sequence[str]) -> None:
    for word in words:
        if word in names and re.search(rf"\b{word}\b", text):
            raise Mistake(f"the factor {word} is named as a word of the language is. Rename it")


def _odd_names(text: str, names: Collection[str]) -> list[str]:
    """Return the text's factors that Python wouldn't read as names, the longest first."""

    def is_odd(name: str) -> bool:
        if name.isidentifier():
            return keyword.iskeyword(name) or unicodedata.normalize("NFKC", name) != name
        # With factors a and b, a-b is a difference whatever else is named so.
        pieces = re.findall(r"[^-+*/%<>=(),\s]+", name)
        plain = (x != name and x in names or re.fullmatch(r"[\d.eE]*\d\.?", x) for x in pieces)
        return not all(plain) or bool(re.search(r"\w\s+\w", name))

    found = (name for name in names if name in text and name not in _OWN_WORDS and is_odd(name))
    return sorted(found, key=len, reverse=True)


def _in_plain_python(text: str, odd: list[str]) -> str:
    def replacement(found: re.Match[str]) -> str:
        if found[0] in odd:
            return f" {_PLACEHOLDER}{odd.index(found[0])} "
        return "" if found[0][0] == "#" else _SYMBOLS.get(found[0], found[0])

    names = [rf"(?<![\w.]){re.escape(name)}(?!\w)" for name in odd]
    pattern = "|".join([*names, _QUOTED_OR_COMMENT, *map(re.escape, _SYMBOLS), r"[^\S ]"])
    return re.sub(pattern, lambda found: replacement(found).strip() or " ", text).strip()


class _Reader:
    """Turns Python's tree into ours, and refuses all that the language doesn't have."""

    def __init__(self, names: Collection[str], groups: Groups, odd: list[str]) -> None:
        self._names, self._groups, self._nodes = names, groups, 0
        self._odd = {f"{_PLACEHOLDER}{place}": name for place, name in enumerate(odd)}

    def node(self, given: ast.expr, bound: _Bound, depth: int) -> Node:
        self._nodes += 1
        if depth > DEEPEST:
            raise Mistake(_TOO_DEEP)
        if self._nodes > MOST_NODES:
            raise Mistake(f"it has over {MOST_NODES:,} parts once it is spelled out. Shorten it")

        def nodes(*parts: ast.expr) -> tuple[Node, ...]:
            return tuple([self.node(part, bound, depth + 1) for part in parts])

        match given:
            case ast.Constant(None | int() | float() | str() as value):
                return Node("constant", value=value)
            case ast.Name(name):
                return self._named(self._odd.get(name, name), bound)
            case ast.UnaryOp(ast.UAdd(), operand):
                return Node("+", nodes(operand))
            case ast.UnaryOp(ast.USub() | ast.Not() as operation, operand):
                return Node("not" if isinstance(operation, ast.Not) else "-", nodes(operand))
            case ast.BinOp(_, ast.Add() | ast.Sub()):
                return self._chain(given, ("+", "-"), (ast.Add, ast.Sub), bound, depth)
            case ast.BinOp(_, ast.Mult() | ast.Div()):
                return self._chain(given, ("*", "/"), (ast.Mult, ast.Div), bound, depth)
            case ast.BinOp(left, ast.FloorDiv() | ast.Mod() | ast.Pow() as operation, right):
                symbol = {ast.FloorDiv: "//", ast.Mod: "%", ast.Pow: "**"}[type(operation)]
                return Node(symbol, nodes(left, right))
            case ast.BoolOp(operation, operands):
                return Node("and" if isinstance(operation, ast.And) else "or", nodes(*operands))
            case ast.IfExp(condition, then, otherwise):
                return Node("if", nodes(condition, then, otherwise))
            case ast.Compare(left, relations, rest):
                links = zip([left, *rest], relations, rest, strict=False)
                return joined("and", [self._comparison(*link, bound, depth + 1) for link in links])
            case ast.Call(ast.Name("abs"), [argument], []):
                return Node("abs", nodes(argument))
            case ast.Call(ast.Name(name), [_, *_] as arguments, []) if name in _OVER_MEMBERS:
                parts = [part for one in arguments for part in self._members(one, bound, depth + 1)]
                if name in ("any", "all"):
                    parts = [part if part.is_condition else _truth_of(part) for part in parts]
                return Node(_OVER_MEMBERS[name], tuple(parts))
            case ast.Tuple():
                raise Mistake("it has a stray comma. Write numbers such as 1000.5 without one")
            case ast.Call(ast.Constant()):
                raise Mistake("a number stands before a bracket. Put a * between them")
            case ast.BinOp(_, ast.BitXor() | ast.BitAnd() | ast.BitOr() as operation):
                raise Mistake(_BITWISE[type(operation)])
        raise Mistake(f"{self._described(given)} is not allowed. {_ALLOWED}")

    def _described(self, given: ast.expr) -> str:
        match given:
            case ast.Attribute(ast.Name(name), attribute):
                raise unknown("factor in the constraint", f"{name}.{attribute}"[:80], self._names)
            case ast.Call(ast.Name(name)):
                return f"that call of {self._odd.get(name, name):.60}"
        return f"Python's {type(getattr(given, 'op', given)).__name__}"

    def _named(self, name: str, bound: _Bound) -> Node:
        if name in bound:
            return self._copy(bound[name])
        if name in self._groups and len(members := self._groups[name]) > 1:
            raise Mistake(
                f"{name} is several factors. Name one, as in {members[0]}, or write sum({name}), "
                "min or max"
            )
        if name in self._names or name in self._groups:
            return Node("factor", value=self._groups.get(name, [name])[0])
        if name in ("true", "false"):
            return Node("constant", value=name == "true")
        error = unknown("factor in the constraint", name[:80], self._names)
        raise InputError(f"{error} If it is a level, put it in quotes.")

    def _copy(self, node: Node) -> Node:
        """Return a copy, since each comparison gives the texts in it their own order."""
        if node.parts and not (node.operation == "-" and not node.parts[0].parts):
            raise Mistake("`for` takes factors and plain values. Move the arithmetic before it")
        return Node(node.operation, tuple(map(self._copy, node.parts)), node.value)

    def _chain(
        self,
        given: ast.expr,
        symbols: tuple[str, str],
        operations: tuple[type, type],
        bound: _Bound,
        depth: int,
    ) -> Node:
        """Return a run of sums and differences, or of products and quotients, as one node."""
        links = []
        while isinstance(given, ast.BinOp) and isinstance(given.op, operations):
            links.append((isinstance(given.op, operations[1]), given.right))
            given = given.left
        if len(links) > LONGEST_CHAIN:
            raise Mistake(_TOO_DEEP)
        parts = []
        for opposite, link in [(False, given), *links[::-1]]:
            part = self.node(link, bound, depth + 1)
            parts.append(Node(symbols[1], (part,)) if opposite else part)
        return Node(symbols[0], tuple(parts))

    def _comparison(
        self, left: ast.expr, relation: ast.cmpop, right: ast.expr, bound: _Bound, depth: int
    ) -> Node:
        if type(relation) in _RELATIONS:
            sides = self.node(left, bound, depth), self.node(right, bound, depth)
            return Node(_RELATIONS[type(relation)], sides)
        if not (hasattr(right, "elts") or self._groups_in(right, bound)):
            raise Mistake("`in` needs a list. Write one, as in: rule in ['fifo', 'lifo']")
        equal = [
            Node("==", (self.node(left, bound, depth), member))
            for member in self._members(right, bound, depth)
        ]
        either = joined("or", equal)
        return either if isinstance(relation, ast.In) else Node("not", (either,))

    def _members(self, given: ast.expr, bound: _Bound, depth: int) -> list[Node]:
        """Return what a list holds, or an expression for each member of the groups in it."""
        match given:
            case ast.List([]) | ast.Tuple([]):
                raise Mistake("a list is empty. Put something in it")
            case ast.List(items) | ast.Tuple(items) | ast.Set(items) if depth <= DEEPEST:
                return [part for item in items for part in self._members(item, bound, depth + 1)]
            case ast.GeneratorExp(each, [loop]) | ast.ListComp(each, [loop]):
                return self._loop(each, loop, bound, depth)
        groups = self._groups_in(given, bound)
        if len({len(self._groups[name]) for name in groups}) > 1:
            raise Mistake(f"{' and '.join(groups)} differ in size. Name their members one by one")
        found = []
        for names in zip(*(self._groups[name] for name in groups), strict=True) if groups else [()]:
            members = (Node("factor", value=name) for name in names)
            found.append(
                self.node(given, {**bound, **dict(zip(groups, members, strict=True))}, depth)
            )
        return found

    def _loop(
        self, each: ast.expr, loop: ast.comprehension, bound: _Bound, depth: int
    ) -> list[Node]:
        if loop.ifs or not isinstance(loop.target, ast.Name) or depth > DEEPEST:
            raise Mistake(
                "that `for` is not allowed. Write one such as: sum(x > 0 for x in [a, b])"
            )
        return [
            self.node(each, {**bound, loop.target.id: member}, depth + 1)
            for member in self._members(loop.iter, bound, depth + 1)
        ]

    def _groups_in(self, given: ast.expr, bound: _Bound) -> list[str]:
        """Return the groups that an expression names, other than to take their sum or the like."""
        found, waiting = dict[str, None](), list[ast.AST]([given])
        while waiting and self._groups:
            self._nodes += 1
            match node := waiting.pop():
                case ast.Name(name) if (name := self._odd.get(name, name)) in self._groups:
                    found |= {} if name in bound else {name: None}
                case ast.Call(ast.Name(name), arguments):
                    waiting += [] if name in _OVER_MEMBERS else arguments
                case ast.Compare(left, [ast.In() | ast.NotIn()]):
                    waiting.append(left)
                case _:
                    waiting += ast.iter_child_nodes(node)
        return list(found)


def _truth_of(node: Node) -> Node:
    return Node("not", (Node("not", (node,)),))
