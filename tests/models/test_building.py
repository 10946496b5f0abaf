from helpers import select

from mpi_rs.models import user_problem
from mpi_rs.models.functions.function import FunctionModel


def test_a_new_kind_of_model_takes_one_line_and_is_built_once(monkeypatch):
    class Doubled(FunctionModel):
        kernel, built = "doubled", 0

        def __init__(self, *given):
            super().__init__(*given)
            Doubled.built += 1

        def observe(self, *given):
            results = super().observe(*given)
            return results._replace(values=2 * results.values)

    monkeypatch.setattr(user_problem, "KINDS", [Doubled, *user_problem.KINDS])
    result = select(lambda d, rng: rng.normal(d["x"], 0.001), {"x": [1, 3]}, output="run.h5")
    assert (result.kernel, round(result.selected.mean), Doubled.built) == ("doubled", 6, 1)
