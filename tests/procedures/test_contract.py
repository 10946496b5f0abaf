"""What a procedure may count on, and what a run may count on of a procedure."""

from dataclasses import dataclass

import pytest
from helpers import select

import mpi_rs
from mpi_rs.procedures import PROCEDURES
from mpi_rs.procedures.context import Plan, Position
from mpi_rs.procedures.procedure import Procedure


@dataclass
class First:
    count: int = 0
    name: str = "first"


@dataclass
class Second:
    count: int = 0


def test_states_with_a_field_in_common_stay_apart_in_a_checkpoint():
    position = Position(["rounds"], 3)
    position.state(First).count = 1
    position.state(Second).count = 2

    # The second save comes before the resumed procedure has looked at any state.
    restored = Position.from_stored(Position.from_stored(position.as_stored()).as_stored())

    assert (restored.begun, restored.round) == (["rounds"], 3)
    assert (restored.state(First), restored.state(Second)) == (First(1), Second(2))


def test_an_older_checkpoint_gives_each_state_its_fields_until_they_change():
    position = Position.from_stored({"begun": [], "round": 0, "memory": {"count": 4, "gone": 1}})
    assert position.state(First) == First(4)
    position.state(First).count = 5

    restored = Position.from_stored(position.as_stored())

    assert (restored.state(First), restored.state(Second)) == (First(5), Second(4))


def test_a_step_leaves_a_copy_alone_and_can_be_undone():
    position = Position(["rounds"], 3)
    position.state(First).count = 1
    before = position.copy()
    stored = position.as_stored()

    position.round = 4
    position.state(First).count = 2
    position.state(Second).count = 2
    assert before.as_stored() == stored

    position.go_back_to(before)
    assert position.as_stored() == stored


def hill(design, rng):
    return rng.normal(-abs(design["x"] - 3), 0.1)


class OnlyPlans(Procedure):
    def plans(self, context):
        if context.once("exploration"):
            yield Plan(context.view.designs, self.budget // self.k)


def test_plans_alone_make_a_procedure(monkeypatch):
    monkeypatch.setitem(PROCEDURES.places, "only-plans", OnlyPlans)
    result = select(hill, {"x": range(8)}, procedure="only-plans", budget=40)
    assert result.selected.index == 3
    assert result.alternatives["count"].tolist() == [5] * 8


def test_a_continued_run_needs_a_budget_only_for_the_new_designs():
    earlier = select(hill, {"x": range(8)}, procedure="adaptive", budget=40)
    more = {"x": range(13)}
    with pytest.raises(mpi_rs.InputError, match="The minimum is 10:"):
        select(hill, more, continue_from=earlier, budget=9)
    result = select(hill, more, continue_from=earlier, budget=10)
    assert result.alternatives["count"][8:].tolist() == [2] * 5


@pytest.mark.parametrize("value", [{1, 2}, {1: 2.0}, {"by design": {1: 2.0}}], ids=str)
def test_a_state_that_a_file_would_change_is_refused_by_name(value):
    position = Position()
    position.state(First).count = value
    with pytest.raises(TypeError, match=r"First\.count.* a checkpoint can't hold"):
        position.as_stored()


def test_a_class_in_place_of_a_name_is_told_to_register():
    with pytest.raises(mpi_rs.InputError, match="Add it to PROCEDURES"):
        mpi_rs.select(problem="sc-cv:k=3", procedure=PROCEDURES["ocba"])
