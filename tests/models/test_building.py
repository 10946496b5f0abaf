from helpers import model, run, select

from mpi_rs.models import user_problem
from mpi_rs.models.functions.function import FunctionModel


def test_a_new_kind_of_model_is_chosen_in_one_place_and_built_once(monkeypatch):
    class Doubled(FunctionModel):
        kernel, built = "doubled", 0

        def __init__(self, *given):
            super().__init__(*given)
            Doubled.built += 1

        def observe(self, *given):
            results = super().observe(*given)
            return results._replace(values=2 * results.values)

    monkeypatch.setattr(user_problem, "kind_of_model", lambda function, options: Doubled)
    result = select(lambda d, rng: rng.normal(d["x"], 0.001), {"x": [1, 3]}, output="run.h5")
    assert (result.kernel, round(result.selected.mean), Doubled.built) == ("doubled", 6, 1)


def test_a_run_imports_only_its_own_kind_of_model():
    said = run(*model("normal"), env={"PYTHONPROFILEIMPORTTIME": "1"}).err
    assert "mpi_rs.models.functions.function" in said
    for name in ("programs", "told", "functions.vectorized", "outputs.derivation"):
        assert f"mpi_rs.models.{name}" not in said
