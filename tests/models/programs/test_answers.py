"""The readers of a program's answers, and the filler of its templates."""

import json
import re
import shlex
import tracemalloc
from unittest import mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpi_rs.models.model import Blueprint
from mpi_rs.models.outputs.reading import Failure, Outputs
from mpi_rs.models.problem import Demands
from mpi_rs.models.programs import patterns, scanner
from mpi_rs.models.programs.answers import AnswerReader
from mpi_rs.models.programs.fields import Field, Text
from mpi_rs.options.failures import FailureOptions
from mpi_rs.options.groups import ModelOptions
from mpi_rs.options.values import Written


def reader_for(objective=None, read=None, **more):
    return AnswerReader(
        Blueprint(ModelOptions(objective=objective, read=read), [], Demands(**more))
    )


def answer(text, objective=None, read=None, piece=1 << 16, reader=None):
    reader = reader or reader_for(objective, read)
    scanning = reader.scanner()
    for start in range(0, len(text), piece):
        scanning.feed(text[start : start + piece])
    return Outputs(objective).read(reader.answer(scanning), 0)


@pytest.mark.parametrize(
    ("text", "objective"),
    [
        ("starting\n 2.5D+00 \ndone: 7\n", None),
        ('{\n "cost": 2.5,\n "path": [\n  7\n ]\n}\n', "cost"),
        ('log\n{\n "all": {"cost": [2.5]}\n}\nbye\n', "all.cost"),
        ('{"cost": 9}\n{"cost": 2.5}\n', "cost"),
        ("cost = 9\ncost = 2.5\nnet cost = 7\n", "cost"),
        ("Cost = 9\ncost = 2.5\n", "cost"),
        ("12:00:01 [INFO] cost: 2.5 EUR\n", "cost"),
        ("a=1,cost=2.5,b=3\n", "cost"),
        ("a = 1 cost = 2.5 b = 3\n", "cost"),
        ("delay     =  2.500000e+00 targ=  3e-09 trig=  1e-09\n", "delay"),
        ("v(out) = 2.5\n", "V(OUT)"),
        ("Total cost (EUR) ....... :\t2.5 +/- 0.1\n", "Total cost"),
        ("step 1 cost = 9\nstep 2 cost = 2.5\n", "cost"),
        ("\x1b[1mcost\x1b[0m: \x1b[32m2.5\x1b[0m\n", "cost"),
        ('"name","cost"\n"a, b",9\nhalfway there\n"c",2.5\ndone, bye\n', "cost"),
        ("cost;wait\n2,5;1\n", "cost"),
        ("cost\n9\n2.5\n", "cost"),
        ("cost wait \n 2.5  0.7 \n", "cost"),
        ("  cost wait\n1  2.5  0.7\n", "cost"),
        ("$cost\n[1] 2.5\n\n$wait\n[1] 7\n", "cost"),
        ('[1] "starting"\n[1] 2.5\n', None),
    ],
)
def test_an_answer_is_read(text, objective):
    assert answer(text, objective) == 2.5


@pytest.mark.parametrize(
    ("text", "objective"),
    [
        ("1\n2\n", None),
        ("[1] 1\n[1] 2\n", None),
        ("[1] 1 2 3\n", None),
        ("cost = 1\nwait = 2\n", None),
        ("error code: 3\n", None),
        ("cost = 1,234.5\n", "cost"),
        ("cost = 1 234\n", "cost"),
        ("cost = 12:30\n", "cost"),
        ("cost = 1\ncost = NaN\n", "cost"),
        ("cost = 1\ncost = ********\n", "cost"),
        ("cost,wait\n1,2\nNA,2\n", "cost"),
        ("Cost = 1\nCOST = 2\n", "cost"),
        ("net cost = 1\n", "cost"),
        ("cost >= 1\n", "cost"),
    ],
)
def test_what_is_unclear_is_refused(text, objective):
    with pytest.raises(Failure):
        answer(text, objective)


def test_a_change_of_unit_or_of_name_is_refused():
    for objective, second in (("t", "t = 1.2 s"), (None, "took = 3")):
        reader = reader_for(objective)
        assert answer("t = 900 ms", objective, reader=reader) == 900
        with pytest.raises(Failure):
            answer(second, objective, reader=reader)


def test_under_a_failure_policy_a_lone_label_is_still_a_failure():
    with pytest.raises(Failure, match="--objective residual"):
        answer("gave up; residual = 3\n", reader=reader_for(failures=FailureOptions(retries=1)))


@pytest.mark.parametrize(
    "text", ['<a n="7" cost="2.5"/>', "The cost is 2.5 EUR.", "n: 7\ncost = 2.5", "n,cost\n7,2.5"]
)
def test_a_refusal_suggests_an_option_that_works(text):
    with pytest.raises(Failure) as refusal:
        answer(text)
    flag, value = shlex.split(re.findall(r"   (--.*)", str(refusal.value))[-1])
    name, _, pattern = value.partition("=")
    assert answer(text, *((name,) if flag == "--objective" else (None, {name: pattern}))) == 2.5


NUMBERS = st.floats(-1e100, 1e100)
LOG = st.lists(
    st.sampled_from(["", "step 3 of 9", "the cost so far", "x" * 70, "residual: 4"]), max_size=30
)
FORMS = [
    ("{!r}", None, None),
    ("[1] {!r}", None, None),
    ("Cost: {!r} EUR", "cost", None),
    ('{{"a": {{"cost": {!r}}}}}', "a.cost", None),
    ("n,cost\n1,0\n2,{!r}", "cost", None),
    ("<a cost='0'/><a cost='{!r}'/>", None, {"cost": "cost='(.*?)'"}),
]


@given(
    NUMBERS, st.sampled_from(FORMS), LOG, LOG, st.sampled_from(["\n", "\r\n"]), st.integers(1, 300)
)
def test_an_answer_is_found_wherever_the_text_is_cut(value, form, before, after, end, piece):
    text = "\n".join([*before, form[0].format(value), *after, ""]).replace("\n", end)
    with (
        mock.patch.multiple(scanner, BLOCK=100, LONGEST_LINE=400),
        mock.patch.object(patterns, "WINDOW", 128),
    ):
        assert answer(text, *form[1:], piece=piece) == value


@given(st.text('0123456789.e-+ =:,;\t\r\n{}[]"cost', max_size=80), st.sampled_from([None, "cost"]))
def test_any_text_gives_a_number_or_a_failure(text, objective):
    try:
        value = answer(text, objective)
    except Failure as failure:
        assert str(failure)
    else:
        assert re.search("[0-9]", text) and isinstance(value, float)


@given(LOG, NUMBERS, st.booleans(), LOG)
def test_a_lone_number_or_object_still_wins_over_labels(before, value, named, after):
    line = json.dumps({"cost": value}) if named else repr(value)
    text = "\n".join([*before, "cost = 1", line, "cost = 2", *after])
    assert answer(text, "cost" if named else None) == value


@pytest.mark.parametrize(
    "filler", [pytest.param("residual = 0.123456789\n", marks=pytest.mark.thorough), "1234567890"]
)
def test_memory_does_not_grow_with_the_output(filler):
    reader, block = reader_for("cost"), filler * (60_000 // len(filler))
    tracemalloc.start()
    scanning = reader.scanner()
    for text in ("cost = 2.5\n", *[block] * 700):
        scanning.feed(text)
    found, peak = reader.answer(scanning), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (found["cost"], peak < 20e6) == (2.5, True)


PLAIN = st.text("ab {}$:\\\n1.", max_size=12)


@given(
    st.lists(st.tuples(PLAIN, st.sampled_from(["x", "y z"])), max_size=5),
    PLAIN,
    st.text(),
    st.text(),
)
def test_a_template_changes_only_at_its_fields(parts, last, x, y):
    values = {"x": x, "y z": y}
    template = "".join(f"{text}{{{name}}}" for text, name in parts) + last
    expected = "".join(text + values[name] for text, name in parts) + last
    assert Text.of_template(template, list(values)).fill(values) == expected


@given(st.floats(-1e9, 1e9), st.integers(1, 14), st.integers(0, 5), st.sampled_from("feg"))
def test_a_format_gives_its_width_or_an_error(value, width, digits, kind):
    spec = f"{width}.{digits}{kind}"
    template, expected = Text.of_template(f"|{{x:{spec}}}|", ["x"]), format(value, spec)
    if len(expected) > width:
        with pytest.raises(ValueError, match="wider"):
            template.fill({"x": value})
    else:
        assert template.fill({"x": Written(repr(value))}) == f"|{expected}|"


@pytest.mark.parametrize(
    ("value", "spec", "text"),
    [
        (3.0, "03d", "003"),
        (Written("1.10"), "6", "  1.10"),
        ("ab", "4", "ab  "),
        (Written("NA"), "5.1f", "   NA"),
    ],
)
def test_formats_of_other_cells(value, spec, text):
    assert Field("x", spec).text(value) == text


def test_braces_of_other_languages_stay():
    text = "{x: 1} ${x:-3} ${x:0:2} {x:y}"
    assert Text.of_template(text, ["x"]).fill({"x": 7}) == text
