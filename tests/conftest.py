import os
import re

import pytest
from hosts import obstacle, three_hosts
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


# The tests run side by side, and idle BLAS threads spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Cases that `make test-all` adds, by test: slow ones whose paths other cases take too.
THOROUGH = {
    "test_a_death_inside_a_model_is_located_and_loses_nothing": r"(abort|os\._exit).*-1$",
    "test_a_procedure_can_start_again_at_every_tick": (
        r"True-(?!adaptive|guided|efg\+\+|kt)|False-(adaptive|guided|gsp|kt|ocba$)"
    ),
    "test_adaptive_beats_equal_allocation_on_a_correlated_problem": "",
    "test_adaptive_beats_halving": "",
    "test_any_problem_gets_an_answer_within_budget": r"efg\+?$|fbkt$|modified-sh",
    "test_coverage_at_the_edge_of_the_zone_and_not_with_halved_constants": "gsp",
    "test_every_experiment_runs_and_draws": r"table-(2|ec[35])|figure-([345]|ec[2-5]|ec1[123])",
    "test_every_procedure_copes_with_failures_at_random_places": (
        r"greedy|gsp|ocba|guided |limits |efg\+ "
    ),
    "test_every_procedure_on_1_and_4_ranks": r"(?!adaptive|guided|efg\+\+|kt|sh)",
    "test_example_agrees_on_1_and_3_ranks": "simopt|own_procedure",
    "test_greedy_procedures_equal_the_naive_loop": r".*-(greedy|efg|efg\+)-4",
    "test_it_changes_no_decision_and_failures_that_nobody_asks_for_are_none": (
        r"(?!adaptive|efg\+|kt|sh|thompson)"
    ),
    "test_it_repeats_on_1_and_3_ranks_without_a_word": "in_(ciw|mesa|scipy)",
    "test_kills_change_nothing": "study|kt|async|adaptive$",
    "test_outputs_and_failures_survive_a_stop_in_the_middle_of_any_batch": "limits$|guided",
    "test_pcs_agrees_with_the_papers_figure_ec5": "fbkt|modified-sh",
    "test_quiet_designs_among_noisy_ones_are_not_dropped_more": "True",
    "test_simulated_pcs_approaches_the_limits": "",
    "test_stopping_anywhere_changes_nothing": (
        r"True-(?!adaptive|guided|efg\+\+|kt)|False-(gsp|guided|efg\+?$|fbkt$|ocba|modified-sh)"
    ),
    "test_the_luckiest_of_many_designs_just_over_the_limit_is_not_called_feasible": "adaptive",
    "test_ties_favour_no_position": "guided|ocba",
}


def is_thorough(item):
    name, _, case = item.name.removesuffix("]").partition("[")
    return (
        item.get_closest_marker("thorough") or name in THOROUGH and re.match(THOROUGH[name], case)
    )


def pytest_collection_modifyitems(config, items):
    if not (config.getoption("--thorough") or config.getoption("--all-kills")):
        items[:] = [item for item in items if not is_thorough(item)]


def pytest_addoption(parser):
    parser.addoption("--thorough", action="store_true", help="the slow variants too")
    parser.addoption("--all-kills", action="store_true", help="the long version of the kill test")


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def hosts():
    if reason := obstacle():
        pytest.skip(reason)
    with three_hosts() as made:
        yield made
