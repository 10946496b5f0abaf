import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mpi_rs._native.cursor import RequestCursor
from mpi_rs._native.estimates import Estimates
from mpi_rs.core.arrays import expand, make_requests
from mpi_rs.core.streams import Key
from mpi_rs.core.work import Kind, Task
from mpi_rs.engines.mpi.balance import Balance
from mpi_rs.ledger import pairs
from mpi_rs.procedures.ranking import best, groups_by_rank
from mpi_rs.selection.batches import interleave, tile


def observations(requests):
    return list(zip(*expand(requests), strict=True))


@given(st.lists(st.integers(1, 700), min_size=1, max_size=20), st.integers(1, 300))
def test_cutting_and_reordering_keep_every_observation_once(counts, size):
    requests = make_requests(np.arange(len(counts)), 5, counts)
    cursor, shares = RequestCursor(tile(interleave(requests))), []
    while cursor.left:
        shares.append(cursor.take(size))
    assert {share[:, 2].sum() for share in shares[:-1]} <= {size}
    assert sorted(observations(np.concatenate(shares))) == observations(requests)


def test_any_run_of_interleaved_designs_is_a_fair_sample():
    designs = interleave(make_requests(np.arange(1000), 0, 1))[:, 0]
    assert np.abs(designs.reshape(20, 50).mean(axis=1) - 499.5).max() < designs.std() / 50**0.5


def test_a_slow_node_gets_a_smaller_share():
    balance, task, seconds_each = Balance(3), Task(Kind.OBSERVE, Key(0)), np.array([1, 1, 4]) / 1e4
    for _ in range(10):
        units = balance.next_slice(task, 10**9, 1 << 17, set())
        balance.note_start(units, units)
        balance.record(task, units, units * seconds_each)
    np.testing.assert_allclose(units / units.sum(), [4 / 9, 4 / 9, 1 / 9], atol=0.01)


def test_the_paired_record_stays_bounded_and_keeps_the_leaders(monkeypatch):
    monkeypatch.setattr(pairs, "MOST_KEPT", 1000)
    record, estimates = pairs.PairedRecord(), Estimates(100)
    for first in range(0, 100, 10):
        requests = make_requests(np.arange(100), first, 10)
        designs, numbers = expand(requests)
        values = designs * (numbers + 1.0)
        estimates.add(requests[:, 0], requests[:, 2], values)
        record.add(requests, values, requests[:, 2])
        record.trim(estimates, np.arange(len(estimates.mean), dtype=float))
    assert len(record.state()["values"]) <= 2000
    assert np.subtract(*record.shared(99, 98))[:15].tolist() == list(range(1, 16))


@given(
    st.lists(st.integers(0, 40), min_size=1, max_size=20),
    st.lists(st.integers(0, 30), min_size=1, max_size=6).filter(any),
    st.integers(0, 20),
)
def test_shares_cover_every_observation_once_and_end_with_a_request_if_that_is_near(
    counts, units, slack
):
    requests = make_requests(np.arange(len(counts)), 5, counts)
    cursor, seen = RequestCursor(requests), []
    while cursor.left:
        together, rows, taken, starts = cursor.share_out(np.array(units), slack)
        assert cursor.left == 0 or 0 <= taken.sum() - sum(units) <= slack
        shares = np.split(together, np.cumsum(rows)[:-1])
        for share, wanted, size, starts_one in zip(shares, units, taken, starts, strict=True):
            assert share[:, 2].sum() == size <= (wanted + slack) * bool(wanted)
            if size:
                design, first, count = share[-1]
                assert starts_one == (share[0, 1] == 5)
                assert not 0 < 5 + counts[design] - first - count <= slack
        seen += observations(together)
    assert seen == observations(requests)


def test_a_worker_that_was_held_up_gets_less_until_it_has_caught_up():
    balance, task, finishing = Balance(3), Task(Kind.OBSERVE, Key(0)), np.zeros(3)
    under_way = []
    for number in range(30):
        under_way.append(units := balance.next_slice(task, 10**9, 1 << 17, set()))
        balance.note_start(units, units)
        if len(under_way) == 3:
            seconds = (oldest := under_way.pop(0)) * 1e-6 + [0.04 * (number == 15), 0, 0]
            balance.record(task, oldest, seconds)
            finishing += seconds
    assert np.ptp(finishing) < 0.01


@given(st.integers(0, 99), st.sampled_from([1, 2, 5, 10**9]), st.sampled_from([1, 3, 700, 2900]))
def test_ranking_without_a_sort_agrees_with_one(seed, distinct, count):
    rng = np.random.default_rng(seed)
    scores, tie_breakers = rng.integers(distinct, size=3000).astype(float), rng.random(3000)
    scores[rng.integers(3000, size=seed)] = -np.inf
    order = np.lexsort((-tie_breakers, -scores))
    assert best(scores, tie_breakers, count).tolist() == order[:count].tolist()
    groups = groups_by_rank(scores, tie_breakers, [count, 1, 50])
    assert groups[order].tolist() == [0] * count + [1] + [2] * 50 + [3] * (2949 - count)
