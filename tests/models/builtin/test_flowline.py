import heapq
import platform
import shutil
import subprocess

import numpy as np
import pytest
from helpers import DATA, ROOT, run, run_json, thorough
from scipy import stats

from mpi_rs._native import generators
from mpi_rs._native.flowline import Line, available_kernels
from mpi_rs.core.arrays import make_requests
from mpi_rs.core.streams import Key
from mpi_rs.models.building import built_in


def observe(line, requests, key=Key(1)):  # noqa: B008
    requests = np.array(requests, np.int64)
    out = np.empty(requests[:, 2].sum())
    line.observe(key, requests, out)
    return out


def line_for(design, warmup, jobs, kernel):
    s1, s2 = sum(design[:3]), sum(design[3:])
    line = Line(s1, s2, warmup, jobs, kernel)
    table = line.columns((s1 - 1) * (s1 - 2) // 2 * (s2 - 1)).T
    return line, int(np.flatnonzero((table == design).all(axis=1))[0])


def event_simulation(design, warmup, jobs, service_time):
    """Stations, buffers and a calendar of events, without the kernels' recursion."""
    held, capacity = [1, 0, 0], [None, *design[3:]]
    state, begun, calendar, exits, now = ["idle"] * 3, [0] * 3, [], [0.0], 0.0
    while len(exits) <= warmup + jobs:
        for s in (2, 1, 0):
            if state[s] == "done" and (s == 2 or held[s + 1] < capacity[s + 1]):
                state[s], held[s] = "idle", held[s] - (s > 0)
                if s == 2:
                    exits.append(now)
                else:
                    held[s + 1] += 1
        for s in range(3):
            if state[s] == "idle" and held[s]:
                heapq.heappush(calendar, (now + service_time(s, begun[s]) / design[s], s))
                state[s], begun[s] = "busy", begun[s] + 1
        now, s = heapq.heappop(calendar)
        state[s] = "done"
    return jobs / (exits[-1] - exits[warmup])


CASES = [
    ((6, 7, 7, 12, 8), 100, 20),
    ((5, 5, 5, 1, 1), 30, 20),
    ((1, 20, 2, 3, 1), 30, 10),
    ((20, 1, 9, 1, 4), 0, 5),
    ((4, 3, 2, 70, 66), 300, 20),
]


@pytest.mark.parametrize(("design", "warmup", "jobs"), CASES)
def test_kernels_match_an_event_simulation_in_distribution(design, warmup, jobs):
    rng = np.random.default_rng(1)
    expected = [
        event_simulation(design, warmup, jobs, lambda *_: rng.exponential()) for _ in range(600)
    ]
    for kernel in available_kernels():
        line, index = line_for(design, warmup, jobs, kernel)
        assert stats.ks_2samp(observe(line, [[index, 0, 20000]]), expected).pvalue > 1e-3


def exact_draws(key, design, number, jobs):
    """RomuDuoJr in Python's integers, and the true logarithm."""
    x, y = map(int, generators.seed_states(key, np.array([design]), np.array([number]), 0)[0, :2])
    rows, mask = [], 2**64 - 1
    for _ in range(jobs):
        rows.append([x & 0x1FFFFF, x >> 32 & 0x1FFFFF, (x >> 43 & 0x1FFC00) | (x >> 22 & 0x3FF)])
        x, difference = y * 15241094284759029579 & mask, (y - x) & mask
        y = (difference << 27 | difference >> 37) & mask
    return (-np.log((np.array(rows) + 0.5) / 2**21)).tolist()


@pytest.mark.parametrize(
    ("design", "warmup", "jobs"), [*CASES, ((10, 10, 10, 15, 15), 100_000, 50)]
)
def test_kernels_match_an_event_simulation_on_the_same_draws(design, warmup, jobs):
    for number in (0, 77):
        index = line_for(design, warmup, jobs, "portable")[1]
        draws = exact_draws(Key(1), index, number, warmup + jobs + 200)
        expected = event_simulation(design, warmup, jobs, lambda s, job, d=draws: d[job][s])
        for kernel in available_kernels():
            line = line_for(design, warmup, jobs, kernel)[0]
            assert observe(line, [[index, number, 1]])[0] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("kernel", available_kernels())
def test_a_long_warm_up_keeps_the_distribution(kernel):
    long, index = line_for((6, 7, 7, 3, 3), 100_000, 50, kernel)
    short = line_for((6, 7, 7, 3, 3), 1000, 50, kernel)[0]
    samples = observe(long, [[index, 0, 1500]]), observe(short, [[index, 1500, 20000]])
    assert stats.ks_2samp(*samples).pvalue > 1e-3


@pytest.mark.parametrize("common", [False, True])
def test_an_observation_does_not_depend_on_packing_or_kernel(common):
    rng, key = np.random.default_rng(2), Key(3, common=common)
    requests = make_requests(
        rng.choice(3249, 60), rng.integers(40, size=60), rng.integers(1, 50, 60)
    )
    results = []
    for kernel in available_kernels():
        line = Line(20, 20, 200, 50, kernel)
        alone = [
            observe(line, [[d, n, 1]], key)[0] for d, f, c in requests for n in range(f, f + c)
        ]
        results.append(observe(line, requests, key))
        assert results[-1].tolist() == alone
        np.testing.assert_allclose(results[-1], results[0], rtol=2e-5)


def test_observations_have_the_known_bias_and_are_uncorrelated():
    line, index = line_for((10, 10, 10, 15, 15), 1000, 50, available_kernels()[0])
    n = 100_000
    one, neighbour = observe(line, [[index, 0, n], [index + 1, 0, n]]).reshape(2, n)
    assert one.mean() == pytest.approx(9.339, abs=4 * 1.204 / n**0.5)
    assert 1 / (1 / one).mean() == pytest.approx(9.188185, abs=4 * 1.204 / n**0.5)
    for other in (neighbour, np.roll(one, 1), observe(line, [[index, 0, n]], Key(2))):
        assert abs(np.corrcoef(one, other)[0, 1]) < 4 / n**0.5
    paired = observe(line, [[index, 0, 5000], [index + 1, 0, 5000]], Key(1, common=True))
    assert np.subtract(*paired.reshape(2, -1)).std() < 0.15


def test_true_means_match_the_published_ones():
    published = np.loadtxt(DATA / "flowline-20-20.txt")
    ours = built_in("flowline:s1=20,s2=20").solve(published[:, 0].astype(np.int64))
    np.testing.assert_allclose(ours, published[:, 1], rtol=0, atol=1e-9)


def test_table_1_is_reproduced():
    points = run_json("reproduce", "table-1", ranks=3)["points"]
    assert len(points) == 16
    assert all(round(point["value"], 4) == point["published"] for point in points)


def test_a_kernel_can_be_forced():
    small = "--problem", "flowline:s1=5,s2=4"
    assert run_json(*small, env={"MPI_RS_KERNEL": "portable"})["kernel"] == "portable"
    assert "portable" in run(*small, env={"MPI_RS_KERNEL": "neon9"}, status=2).err


PROGRAM = """
#include <stdio.h>
#include "flowline.h"
int KERNEL(const flowline_model *, const stream_key *, const flowline_request *, int64_t, double *);
int main(void) {
    flowline_request requests[] = {{0, 0, 20, 0, {1, 1, 18}, 1, 19},
                                   {1, 0, 20, 20, {1, 1, 18}, 2, 18}};
    double out[40];
    KERNEL(&(flowline_model){200, 50, 20}, &(stream_key){1, 0, 0, 0}, requests, 2, out);
    for (int i = 0; i < 40; i++) printf("%.9g\\n", out[i]);
}
"""


@thorough
@pytest.mark.parametrize(
    ("compiler", "kernel", "emulator"),
    [("cc", "avx512", []), ("aarch64-linux-gnu-gcc", "portable", ["qemu-aarch64"])],
)
def test_other_processors_kernels_agree(compiler, kernel, emulator, tmp_path):
    if not all(map(shutil.which, [compiler, *emulator])):
        pytest.skip(f"needs {compiler} and an emulator, on this {platform.machine()}")
    (tmp_path / "main.c").write_text(PROGRAM.replace("KERNEL", f"flowline_{kernel}"))
    flags = ["-O1", "-DWITHOUT_INTRINSICS", f"-I{ROOT / 'sim'}", *["-static"] * len(emulator)]
    subprocess.run([compiler, *flags, "main.c", ROOT / f"sim/flowline_{kernel}.c"], check=True)
    printed = subprocess.check_output([*emulator, "./a.out"], text=True).split()
    expected = observe(Line(20, 20, 200, 50, "portable"), [[0, 0, 20], [1, 0, 20]])
    np.testing.assert_allclose(np.array(printed, float), expected, rtol=2e-5)
