"""Draws factors and constraints, and judges them row by row with Python's exact fractions."""

import itertools
import random
import re
from decimal import Decimal
from fractions import Fraction

GRADES = ["low", "medium", "high", "extreme"]
NUMBER = re.compile(r"(?<![\w.'])\d[\d.]*(?:e-?\d+)?")


class Grade:
    """A word that is ordered as it is listed."""

    def __init__(self, word):
        self.place = GRADES.index(word)

    def __eq__(self, word):
        return self.place == GRADES.index(word)

    def __lt__(self, word):
        return self.place < GRADES.index(word)

    def __gt__(self, word):
        return self.place > GRADES.index(word)

    def __le__(self, word):
        return not self > word

    def __ge__(self, word):
        return not self < word


class Case:
    """The numeric factors a, b and c; perhaps a grade, and a cap that may be None."""

    def __init__(self, seed):
        self.dice = dice = random.Random(seed)
        self.levels, self.ranges = {}, {}
        unit = Fraction(dice.choice(["1", "1", "0.1", "0.05", "1e-9", "1e9", "2e10"]))
        for name in "abc":
            step, first = unit * dice.choice([1, 1, 2, 3]), unit * dice.randint(-2, 2)
            self.ranges[name] = dice.random() < 0.6
            places = range(dice.randint(2, 4))
            places = places if self.ranges[name] else dice.sample(range(7), len(places))
            self.levels[name] = [first + step * place for place in places]
        self.extra = dice.choice(["", "", "grade", "cap", "when"])
        if self.extra:
            self.levels["cap"] = [None] * (self.extra == "cap") + [unit, 3 * unit]
        if self.extra == "grade":
            self.levels["grade"] = GRADES[: len(self.levels.pop("cap")) + 1]
        self.when = f"a > {text_of(self.levels['a'][0])}" if self.extra == "when" else None
        self.rows = self._rows()
        self.forms = self._condition(2)

    def _rows(self):
        rows = [
            dict(zip(self.levels, row, strict=True))
            for row in itertools.product(*self.levels.values())
        ]
        if self.when:
            rows = [row | {"cap": None} if not holds(self.when, row) else row for row in rows]
        return [dict(row) for row in dict.fromkeys(tuple(row.items()) for row in rows)]

    def factors(self, scale=1):
        """Return them as a user gives them, with `a` in a unit that is `scale` times as small."""
        found = {}
        for name, levels in self.levels.items():
            times = scale if name == "a" else 1
            found[name] = values = [plain(level, times) for level in levels]
            if self.ranges.get(name):
                step = plain(levels[1] - levels[0], times)
                found[name] = {"from": values[0], "to": values[-1], "step": step}
        if self.when:
            found["cap"] = {"levels": found["cap"], "when": in_units(self.when, scale)}
        return found

    def _number(self, depth):
        dice = self.dice
        if not depth or dice.random() < 0.25:
            return dice.choice("abc")
        x, y = self._number(depth - 1), self._number(depth - 1)
        constant = dice.choice(["2", "3", "0.1", "0.3", "7", "1e-10"])
        return dice.choice(
            [f"({x} + {y})", f"({x} - {y})", f"sum({x}, {y})"] * 3
            + [f"{constant} * {x}", f"{x} / {constant}", f"(-{x})", f"(+{x})", f"{x} * {y}"]
            + [f"abs({x})", f"max({x}, {y})", f"min({x}, {y})", f"({x}) ** 2"]
            + [f"({x} // {constant})", f"({x} % {constant})", f"({x} / ({y}) if {y} != 0 else {x})"]
            + [f"(({x} > 0) + ({y} > 0) + (c != 0) + 0)", f"(({x} < {y}) * {x})"]
            + [f"({x} + (cap or 0))"] * 2 * (self.extra in ("cap", "when"))
        )

    def _comparison(self):
        """Return a comparison that is a tie for some design, in three arrangements."""
        x, y = self._number(2), self._number(1)
        tie = value(f"{x} + {y}", self.dice.choice(self.rows))
        relation = self.dice.choice(["<", "<=", "<=", "==", "!=", ">", ">="])
        mirrored, bound = relation.translate({60: ">", 62: "<"}), text_of(tie)
        return [
            f"{x} + {y} {relation} {bound}",
            f"{bound} - ({y}) - ({x}) {mirrored} 0",
            f"({x}) / 1000 {relation} 0.001 * ({bound} - ({y}))",
        ]

    def _condition(self, depth):
        dice = self.dice
        if depth and dice.random() < 0.5:
            form = dice.choice(
                ["({}) and ({})", "({}) or ({})", "not ({}) or ({})", "({}) + ({}) <= 1"]
            )
            pairs = zip(self._condition(depth - 1), self._condition(depth - 1), strict=True)
            return [
                form.format(*pair[:: -1 if n and "not" not in form else 1])
                for n, pair in enumerate(pairs)
            ]
        forms = self._comparison()
        if self.extra == "grade" and dice.random() < 0.5:
            word, relation = dice.choice(self.levels["grade"]), dice.choice(["<", ">=", "==", "!="])
            return [f"grade {relation} '{word}' or {form}" for form in forms]
        if self.extra in ("cap", "when") and dice.random() < 0.5:
            guard = dice.choice(["cap is None or", "cap != None and", "cap in [None] or"])
            return [f"{guard} cap > b and {form}" for form in forms]
        return forms


def text_of(number):
    """Write a fraction so that nothing is rounded."""
    number = Fraction(number)
    decimal = f"{Decimal(number.numerator) / number.denominator:.12g}".replace("e+", "e")
    exact = Fraction(decimal) == number
    return f"({decimal})" if exact else f"({number.numerator} / {number.denominator})"


def plain(level, times=1):
    if not isinstance(level, Fraction):
        return level
    level *= times
    return int(level) if level.denominator == 1 else float(level)


def in_units(text, scale):
    return re.sub(r"\ba\b", f"(a / {text_of(scale)})", text) if scale != 1 else text


def compiled(text):
    return compile(NUMBER.sub(r"F('\g<0>')", text), "constraint", "eval")


def value(text, row):
    names = row | ({"grade": Grade(row["grade"])} if "grade" in row else {})
    return eval(compiled(text) if isinstance(text, str) else text, FUNCTIONS, names)


def holds(text, row):
    return bool(value(text, row))


FUNCTIONS = {"F": Fraction, "sum": lambda *parts: sum(parts)}
