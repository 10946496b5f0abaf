"""The last value that a program prints is its answer, or else the observation has failed."""

import random
import re
import shlex

import pytest
from test_answers import answer

from mpi_rs.models.outputs.reading import Failure, Misuse
from mpi_rs.models.programs import patterns

MINUS_TWELVE_AND_A_HALF = ["-12.5", "−12.5", "–12.50", "-$12.50", "$-12.50", "($12.50)", "−€12.5"]
MINUS_TWELVE_AND_A_HALF += ["-1.25D+01", "−125e−1", "-12.5€", "-US$12.5", "$(12.50)"]
ONLY_AFTER_A_LABEL = ["(12.50)", "12.50-", "[-12.5]", "(-12.5)", "- 12.5", "EUR -12.5", "[1] -12.5"]
DAMAGED = ["*****", "-1.#IND", "1.#INF00", "-nan(ind)", "NaN", "NaNQ", "NA", "#DIV/0!", "-inf"]
DAMAGED += ["1.5e", "1.5E+", "1.234-100", "1.2.3", "1O.5", "1\ufffd5", "None", "1.5×10⁻³", "??"]
# Each form has an opening, a text for each value, and the objective or the pattern that reads it.
FORMS = [
    ("", "{}", None, None),
    ("", "[1] {}", None, None),
    ("", "profit = {}", "profit", None),
    ("", "profit = {}", None, None),
    ("", "12:00:01 [INFO] Profit: {} (run {n})", "profit", None),
    ("", "step {n} profit: {}, wait: 2", "profit", None),
    ("t profit\n", "{n} {}", "profit", None),
    ("  profit  t\n----------\n", "{:>10} {n}", "profit", None),
    ("  t profit\n", "{n} 0.5 {}", "profit", None),
    ("t,profit\n", "{n},{}", "profit", None),
    ("name;profit\n", "run;{}", "profit", None),
    ("", "t profit\n{n} {}", "profit", None),
    ("profit\n", "{}", "profit", None),
    ("", '{{"profit": {}}}', "profit", None),
    ("", '{{"all": {{"profit": {}}}}}', "all.profit", None),
    ("", '{{\n "all": {{\n  "profit": {}\n }}\n}}', "all.profit", None),
    ("", "<a profit='{}'/>", None, {"profit": "profit='(.*?)'"}),
    ("", "<a profit='{}'/>", None, {"profit": r"profit='([\d.]+)'"}),
    ("", "the profit is {}", None, {"profit": r"profit is (\S+)"}),
    ("", "the profit is {}", None, {"profit": r"profit is \$?(-?\d+\.?\d*)"}),
    ("", "{}", None, {"value": r"^\s*([^\s\w]*\d[^\s%:/]*)\s*$"}),
    ("", "profit = {}", None, {"profit": r"(?s).*profit = (\S+)"}),
]
LOG = ["", "all done", "Warning: slow", "=====", "finished in a moment"]


def output(dice, form, last):
    opening, text, *_ = form
    values = [dice.choice(["3", "7.25"]) for _ in range(dice.choice([1, 1, 2, 3, 40]))] + [last]
    lines = [text.format(value, n=n + 1) for n, value in enumerate(values)]
    if not opening and dice.random() < 0.3:
        lines.insert(-1, "\n".join(dice.choices(LOG, k=dice.choice([2, 300, 300, 2500]))))
    ending = dice.choices(LOG, k=dice.choice([0, 1, 3, 300]))
    return (opening + "\n".join([*lines, *ending, ""])).replace("\n", dice.choice(["\n", "\r\n"]))


def test_an_answer_is_the_last_value_or_a_failure(request):
    read = 0
    for seed in range(cases := 3 * request.config.option.cases):
        dice = random.Random(seed)
        form, last = (
            dice.choice(FORMS),
            dice.choice(dice.choice([MINUS_TWELVE_AND_A_HALF, DAMAGED])),
        )
        try:
            value = answer(
                text := output(dice, form, last), *form[2:], piece=dice.choice([50, 9999])
            )
        except Failure:
            continue
        assert value == -12.5 and last not in DAMAGED, (seed, form, last, text[-300:])
        read += 1
    assert read > cases / 4


@pytest.mark.parametrize("spelling", MINUS_TWELVE_AND_A_HALF + ONLY_AFTER_A_LABEL)
def test_a_sign_survives(spelling):
    assert answer(f"profit: $3.00\nprofit: {spelling}\n", "profit") == -12.5
    if spelling not in ONLY_AFTER_A_LABEL:
        assert answer(f"starting\n{spelling}\n") == -12.5
        assert answer(f"t profit\n1 3.0\n2 {spelling}\n", "profit") == -12.5


@pytest.mark.parametrize(
    "text",
    [
        "profit = 3\nprofit = \n",
        "profit = 3\nprofit = diverged\n",
        "profit = 3\nprofit = (4 runs)\n",
        "profit = 3\nprofit = (1.5, 2.5)\n",
        "profit = 3\nprofit = --4\n",
        "profit = 3\nprofit = 12.50 CR\n",
        "profit = 3\nprofit = 1h30m\n",
        "t profit\n1 3.0\n2\n",
        "t profit\n1 3.0\n2-12.5\n",
        "t profit\n1 3.0\n2 diverged\n",
        "t profit\n1 3.0\nand now for other things\n2 4.0\n",
        "t,profit\n1,3.0\n2\n",
        "t,profit\n1,3.0\n2,4,5\n",
        '{"profit": 3}\n{"profit": 12\n',
        '{"profit": 3}\n{"pro\n',
    ],
)
def test_a_damaged_last_value_is_a_failure(text):
    with pytest.raises(Failure):
        answer(text, "profit")


@pytest.mark.parametrize(
    ("text", "objective", "read"),
    [
        ("********\n2.5\n********\n100%\n0.3s\n12:00:01\n", None, None),
        ("status: fine\ncost = 2.5\nsaved to: out.txt\n", None, None),
        ("cost: see below\ncost = 2.5 m3\n", "cost", None),
        ("cost:\n2.5\n", "cost", None),
        ("t cost\n1 9\nWarning: slow\n2 2.5\n2 rows were written\n******\n", "cost", None),
        ("t cost wait\n1 2.5 0\n3 days simulated\n", "cost", None),
        ('{"cost": 9}\nINFO {"day": 2, "cost": 2.5}\n', "cost", None),
        ("t cost\n1 2.5\n\nx y\n7 8\n", "cost", None),
        ("time: 2.5 ms\ntime: 9 s\n", None, {"t": r"time: ([\d.]+) ms"}),
        ("cost 2.5\ncost report done\n", None, {"cost": r"cost ([\d.]+)"}),
        ("loss: -2.5\n", None, {"loss": r"loss: -([\d.]+)"}),
        ("run-2.5\n", None, {"x": r"([\d.]+)$"}),
    ],
)
def test_what_only_looks_like_a_later_value_is_passed_over(text, objective, read):
    assert answer(text, objective, read) == 2.5


@pytest.mark.parametrize("spelling", ["-$12.50", "−12.5", "($12.50)"])
@pytest.mark.parametrize("form", ["It made {} today.", "<b>net</b> <i>{}</i>", "<a net='{}'/>"])
def test_a_suggested_pattern_keeps_the_sign(form, spelling):
    with pytest.raises(Failure) as refusal:
        answer(form.format(spelling))
    option = shlex.split(re.findall(r"   (--read.*)", str(refusal.value))[-1])[1]
    assert answer(form.format(spelling), None, dict([option.split("=", 1)])) == -12.5


def test_a_suggested_pattern_has_the_objectives_name_and_keeps_to_its_line():
    with pytest.raises(Failure) as refusal:
        answer("It made 9.5 today", "profit")
    read = dict(
        [shlex.split(re.findall(r"   (--read.*)", str(refusal.value))[-1])[1].split("=", 1)]
    )
    assert answer("It made 9.5 today", "profit", read) == 9.5
    with pytest.raises(Failure):
        answer("It made 9.5\nIt made \n3 warnings", "profit", read)


@pytest.mark.parametrize("number", ["1,234.5", "1.5e3"])
def test_a_pattern_that_takes_the_end_of_a_number_fails(number):
    with pytest.raises(Failure):
        answer(f"{number} today", None, {"profit": r"([\d.]+) today"})


def test_a_pattern_that_skips_everything_first_is_tried_once(monkeypatch, capsys):
    monkeypatch.setattr(patterns, "SLOW_SECONDS", 0)
    monkeypatch.setattr(patterns, "SLOW_SECONDS_A_CHARACTER", 0)
    text = "profit = 1\n" + "step 1 of many\n" * 20_000 + "profit = 2.5\n"
    assert answer(text, None, {"profit": r"(?s).*profit = (\S+)"}) == 2.5
    assert capsys.readouterr().err.count("waiting for --read 'profit=(?s).*profit") == 1


def test_a_pattern_that_would_never_end_is_stopped_and_named(monkeypatch):
    monkeypatch.setattr(patterns, "LONGEST_SECONDS", 0.2)
    with pytest.raises(Misuse, match=r"--read 'x=\(\?:a\+\)\+=.* took over"):
        answer("a" * 200, None, {"x": r"(?:a+)+=(\S+)"})


PIECES = [
    *"0123456789.e-+ =:,;\t\r\n{}[]()\"'$−*#\0",
    "profit",
    "[1] ",
    "\x1b[1m",
    "nan",
    "EUR",
    "\u2028",
]


def test_any_output_gives_a_number_or_a_failure(request):
    for seed in range(request.config.option.cases):
        dice = random.Random(seed)
        text = output(dice, form := dice.choice(FORMS), "5")[-dice.choice([60, 400]) :]
        for _ in range(dice.randint(1, 8)):
            at, times = dice.randint(0, len(text)), 1 if dice.random() < 0.97 else 5000
            piece = "".join(dice.choices(PIECES, k=dice.randint(1, 3))) * times
            text = text[:at] + piece + text[at + dice.choice([0, 1, 4]) :]
        try:
            assert isinstance(answer(text, *form[2:]), float)
        except Failure as failure:
            assert len(str(failure)) < 5000, seed
