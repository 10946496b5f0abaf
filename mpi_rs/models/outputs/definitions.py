"""--define: outputs that are computed from factors, arguments and other outputs."""

import keyword
import numbers
import re
from collections import Counter
from collections.abc import Collection, Hashable, Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from ...core.arrays import Columns, Floats
from ...designs.expressions import arithmetic, syntax
from ...designs.expressions.evaluation import Evaluator
from ...designs.expressions.labels import order_labels
from ...designs.expressions.operands import Codes, Kind, Listed, Operand, Values
from ...designs.expressions.rules import name_of
from ...designs.expressions.tree import Mistake, Node
from ...errors import InputError

_TOKEN = re.compile(
    r"""'[^']*'|"[^"]*"|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?![\w.])|(\w[\w.]*+)(?!\s*\()"""
)


class Cells(Operand):
    """A factor or an argument that may hold text or None. Its places are the values themselves."""

    is_rounded = True

    def __init__(self, labels: Sequence[Hashable], has_numbers: bool) -> None:
        self.labels, self.has_numbers = labels, has_numbers

    def at(self, places: Any, codes: Codes | None = None) -> Values:
        if places.dtype.kind in "biuf":
            return Values(arithmetic.real(places))
        values = np.ones(len(places))
        kinds = np.zeros(len(places), np.int8)
        for place, cell in enumerate(places.tolist()):
            if isinstance(cell, numbers.Real | Decimal | np.bool_):
                values[place] = float(cell)
            elif cell is None:
                values[place], kinds[place] = 0, Kind.NONE
            else:  # a baseline may have a level that no design has
                label = cell if isinstance(cell, str) else str(cell)
                values[place] = codes.get(label, len(codes) + 1) if codes else bool(label)
                kinds[place] = Kind.LABEL
        return Values(arithmetic.real(values), kinds)


class Output(Operand):
    """A simulated or a defined output. Its places are its values.

    They are masked where the model gave no value, which an expression sees as None. NaN stands for
    anything else that isn't a number, and makes whatever rests on it undefined.
    """

    is_rounded = True

    def at(self, places: Any, codes: Codes | None = None) -> Values:
        values = np.ma.filled(places, 0.0)
        is_undefined = np.isnan(values)
        if not (is_undefined.any() or np.ma.is_masked(places)):
            return Values(arithmetic.real(values))
        kinds = np.zeros(len(values), np.int8)
        kinds[is_undefined] = Kind.UNDEFINED
        kinds[np.ma.getmaskarray(places)] = Kind.NONE
        return Values(arithmetic.real(values), kinds)


class Definitions:
    """The expressions of --define. Any name that nothing else has is one of the model's outputs."""

    def __init__(self, texts: Mapping[str, str], levels: Columns, arguments: Columns) -> None:
        """`levels` has the values that each factor may have, and `arguments` those of each."""
        given = arguments | levels
        groups = _groups(levels)
        for name in texts.keys() & given.keys():
            what = "a factor" if name in levels else "an --argument"
            raise InputError(f"--define {name} has the name of {what}. Rename it.")
        self._operands: dict[str, Operand] = {}
        nodes = {name: self._read(name, texts, given, groups) for name in texts}
        #: For each definition, all the names that it rests on, through others too.
        self._needs: dict[str, frozenset[str]] = {}
        for name in nodes:
            self._trace(name, nodes, ())
        self._nodes = {name: nodes[name] for name in self._needs}
        used = sorted(frozenset[str]().union(*self._needs.values()) - texts.keys())
        self.factors = [name for name in used if name in levels]
        self.arguments = [name for name in used if name in given and name not in levels]
        #: The model's own outputs that they use.
        self.simulated = [name for name in used if name not in given]

    def _read(
        self, name: str, texts: Mapping[str, str], given: Columns, groups: syntax.Groups
    ) -> Node:
        text = texts[name]
        if re.search(r"\b(p[\d.]+|ratio)\(", text):
            raise InputError(
                f"--define {name} is computed for each observation, so it can't use a percentile "
                "or a ratio of many. Put that in --objective or --subject-to."
            )
        words = filter(None, _TOKEN.findall(text[: syntax.LONGEST]))
        outputs = {x for x in words if not keyword.iskeyword(x) and x not in ("true", "false")}
        try:
            node = syntax.read(text, {*given, *texts, *outputs - groups.keys()}, groups, {})
            for used in node.factors - self._operands.keys():
                self._operands[used] = _operand(given[used]) if used in given else Output()
            order_labels(node, self._operands)
        except Mistake as mistake:
            message = f"--define {name}={name_of(text)} can't be used: {mistake}"
            raise InputError(message if message.endswith("?") else f"{message}.") from None
        return node

    def _trace(self, name: str, nodes: dict[str, Node], path: tuple[str, ...]) -> frozenset[str]:
        if name in path:
            raise InputError(
                f"--define {name} depends on itself. If it is to change one of the model's "
                "outputs, give it a new name."
            )
        if name not in self._needs:
            own = nodes[name].factors
            others = [self._trace(x, nodes, (*path, name)) for x in sorted(own & nodes.keys())]
            self._needs[name] = own.union(*others)
        return self._needs[name]

    def __contains__(self, name: object) -> bool:
        return name in self._nodes

    def is_known(self, name: str | None) -> bool:
        """Say whether this is a definition that uses no simulated output."""
        return name in self._needs and self._needs[name].isdisjoint(self.simulated)

    def evaluate(self, values: Columns, size: int) -> dict[str, Floats]:
        """Return the definitions that these values suffice for, with NaN where one isn't a number.

        A column may have one value for all. A definition that is among them stays as it is.
        """
        values = {"": np.empty(size)} | values
        found = {}
        for name, node in self._nodes.items():
            if node.factors <= values.keys() and name not in values:
                column = Evaluator(self._operands, values, {}).floats(node)
                values[name] = found[name] = np.where(np.isfinite(column), column + 0.0, np.nan)
        return found

    def outputs_behind(self, name: str) -> list[str]:
        """Return the model's own outputs that a definition rests on, through others too."""
        return [output for output in self.simulated if output in self._needs[name]]

    def noisy_behind(self, name: str) -> list[str]:
        """Return those outputs, and the other definitions that it rests on and that use them."""
        defined = [one for one in self._nodes if one in self._needs[name]]
        return self.outputs_behind(name) + [one for one in defined if not self.is_known(one)]

    def inputs_of(self, name: str) -> list[str]:
        return sorted(self._nodes[name].factors)


def _operand(levels: Any) -> Operand:
    if levels.dtype.kind in "biuf":
        return Cells((), True)
    listed = Listed(levels.astype(object))
    return Cells([*map(str, listed.labels)], listed.has_numbers)


def _groups(factors: Collection[str]) -> syntax.Groups:
    """Return the factors that are numbered from 1, as those with a `size` are, by their stem."""
    sizes = Counter(name.rstrip("0123456789") for name in factors if name[-1:].isdigit())
    members = {stem: [f"{stem}{n + 1}" for n in range(size)] for stem, size in sizes.items()}
    return {
        stem: names
        for stem, names in members.items()
        if len(names) > 1 and stem not in factors and all(name in factors for name in names)
    }
