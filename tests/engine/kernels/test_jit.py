import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from nearfar.engine.kernels.jit import hot_kernel
from tests.app.cli.support import Terminal
from tests.servers import ROOT, environment

COMPILE_TWICE = """
import numpy as np
from nearfar.engine.kernels.distances import L2, embedded_site
for kind in float, int:
    embedded_site(np.ones((1, 2), kind), 2, L2)
"""

EVERY_METHOD = """
import numpy as np
from nearfar import METHODS, PointSet, QueryError
rng, served = np.random.default_rng(0), set()
points, group = rng.random((70, 2)), rng.random((4, 2))
for metric, axes in ("l1", 2), ("l2", 2), ("l1", 1):
    places, members = PointSet(points[:, :axes], metric), group[:, :axes]
    for ask in (
        lambda method: places.ann(members, k=5, method=method),
        lambda method: places.ann_max(members, k=20, method=method),
        lambda method: places.reverse_nn(places.points[0], method=method),
        lambda method: places.closest_pair(method=method),
    ):
        expected = ask("scan").distances
        for method in METHODS:
            try:
                np.testing.assert_allclose(ask(method).distances, expected)
                served.add(method)
            except QueryError:
                pass
assert served == set(METHODS)
"""


def test_every_method_runs_as_plain_python():
    subprocess.run([sys.executable, "-c", EVERY_METHOD], cwd=ROOT, env=environment(NUMBA_DISABLE_JIT=1), check=True)


def test_many_threads_may_make_a_hot_kernels_first_call():
    @hot_kernel
    def doubled(number):
        return 2 * number

    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(doubled, range(6))) == [0, 2, 4, 6, 8, 10]


def test_a_hot_kernel_returns_copies_and_keeps_no_reference_to_its_arguments():
    @hot_kernel
    def lines(table, start):
        return table[start:], table[0]

    table = np.arange(6.0).reshape(3, 2)
    references = sys.getrefcount(table)
    (rest, first), (nothing, _) = lines(table, 1), lines(table, 3)
    table[:] = 0

    assert (rest.tolist(), first.tolist(), nothing.shape) == ([[2, 3], [4, 5]], [0, 1], (0, 2))
    assert sys.getrefcount(table) == references


def test_a_hot_kernel_may_not_return_an_array_with_gaps():
    with pytest.raises(TypeError, match="C-ordered"):
        hot_kernel(lambda values: values[::2])(np.arange(4))


def test_a_terminal_is_told_of_compiling_once_and_not_of_loading(tmp_path):
    for times in 1, 0:
        with Terminal(program=("-c", COMPILE_TWICE), NEARFAR_KERNEL_CACHE=tmp_path) as run:
            assert (run.read_all().count("is compiling"), run.process.returncode) == (times, 0)


def test_a_notebook_is_told_of_compiling_and_a_pipe_is_not(tmp_path):
    for times, start in enumerate(["", "import sys; sys.modules['ipykernel'] = sys"]):
        env = environment(NEARFAR_KERNEL_CACHE=tmp_path / str(times))
        command = [sys.executable, "-c", start + COMPILE_TWICE]
        run = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True, check=True)
        assert (run.stdout, run.stderr.count("is compiling")) == ("", times)
