"""A container's limits, read from files laid out as Linux lays them out."""

import math
import os
import threading
import time

import pytest

from nearfar import MemoryBudget, NotEnoughMemoryError, PointSet
from nearfar.engine.runtime import cgroups
from nearfar.engine.runtime.threads import in_parallel, usable_cores
from tests import shapes

MIB = 2**20


@pytest.fixture
def container(tmp_path, monkeypatch):
    """Puts the process in the group /pod/app, of which the part under `root` is mounted, on a machine of 64 cores."""

    def container(version, files, root="/", group="/pod/app"):
        top = tmp_path / "control groups"
        at = str(top).replace(" ", r"\040")
        kind = "cgroup2 cgroup2 rw" if version == 2 else "cgroup cgroup rw,cpu,cpuacct,memory"
        (tmp_path / "cgroup").write_text(
            f"0::{group}\n" if version == 2 else f"3:cpuset:/\n2:cpu,cpuacct,memory:{group}\n"
        )
        (tmp_path / "mountinfo").write_text(
            f"22 1 8:1 / / rw - ext4 /dev/sda1 rw\n33 22 0:30 {root} {at} rw,nosuid shared:9 - {kind}\n"
        )
        for name, content in files.items():
            (top / name).parent.mkdir(parents=True, exist_ok=True)
            (top / name).write_text(f"{content}\n")

    monkeypatch.setattr(cgroups, "_PROCESS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    usable_cores.cache_clear()
    yield container
    usable_cores.cache_clear()


def quota(version, folder, cores):
    if version == 2:
        return {f"{folder}/cpu.max": f"{int(cores * 50_000) if cores else 'max'} 50000"}
    return {f"{folder}/cpu.cfs_quota_us": int(cores * 50_000) if cores else -1, f"{folder}/cpu.cfs_period_us": 50_000}


def memory(version, folder, limit, used, cached=0):
    if version == 2:
        names, stat = (
            ("memory.max", "memory.current"),
            f"anon 5\ninactive_file {cached // 2}\nactive_file {cached // 2}",
        )
    else:
        names = "memory.limit_in_bytes", "memory.usage_in_bytes"
        stat = f"inactive_file 7\ntotal_inactive_file {cached // 2}\ntotal_active_file {cached // 2}"
    limit = limit or ("max" if version == 2 else 2**63 - 4096)
    return {f"{folder}/{names[0]}": limit, f"{folder}/{names[1]}": used, f"{folder}/memory.stat": stat}


both_versions = pytest.mark.parametrize("version", [1, 2])


@both_versions
@pytest.mark.parametrize(
    ("pod", "app", "cores"),
    [(None, None, 64), (None, 2, 2), (3, None, 3), (3, 8, 3), (8, 2.5, 3), (8, 0.1, 1), (99, 80, 64)],
)
def test_the_tightest_quota_of_the_nested_groups_limits_the_cores(container, version, pod, app, cores):
    container(version, quota(version, "pod", pod) | quota(version, "pod/app", app) | quota(version, "other", 1))
    assert usable_cores() == cores


@both_versions
@pytest.mark.parametrize(
    ("root", "group", "folder"),
    [("/", "/", "."), ("/pod/app", "/pod/app", "."), ("/pod", "/pod/app", "app"), ("/", "/../elsewhere", ".")],
)
def test_a_quota_is_found_wherever_the_container_mounts_its_group(container, version, root, group, folder):
    container(version, quota(version, folder, 4) | quota(version, "../elsewhere", 1), root, group)
    assert usable_cores() == 4


def test_missing_and_garbled_files_set_no_limit(container):
    assert (cgroups.cpu_quota(), list(cgroups.memory_limits())) == (math.inf, [])
    container(2, {"pod/cpu.max": "1 0", "pod/app/cpu.max": "plenty", "pod/memory.max": ""})
    assert (usable_cores(), list(cgroups.memory_limits())) == (64, [])


def test_no_more_threads_run_than_the_quota_allows(container):
    container(2, quota(2, "pod", 3))
    assert 1 < len(set(in_parallel(lambda: time.sleep(0.005) or threading.get_ident(), [()] * 40))) <= 3


@both_versions
def test_the_default_budget_is_half_of_the_tightest_memory_limit(container, version):
    container(version, memory(version, "pod", 200 * MIB, 0) | memory(version, "pod/app", None, 0))
    assert MemoryBudget().limit == 100 * MIB


def test_a_v1_limit_above_the_mount_counts(container):
    files = memory(1, ".", None, 30 * MIB) | {"./memory.stat": f"hierarchical_memory_limit {200 * MIB}"}
    container(1, files, root="/pod/app")
    assert list(cgroups.memory_limits()) == [(200 * MIB, 170 * MIB)]


@both_versions
@pytest.mark.parametrize("full", ["pod", "pod/app"])
def test_a_build_is_refused_while_the_container_is_full_of_anything_but_page_cache(container, version, full):
    places = PointSet(shapes.make("uniform", 50_000))
    roomy = memory(version, "pod", 900 * MIB, 0) | memory(version, "pod/app", 900 * MIB, 0)
    container(version, roomy | memory(version, full, 200 * MIB, 199 * MIB))
    with pytest.raises(NotEnoughMemoryError, match=r"the free memory is 1\.0 MiB"):
        places.prepare()
    container(version, memory(version, full, 200 * MIB, 199 * MIB, cached=50 * MIB))
    places.prepare()
    assert [index.state for index in places.indexes()] == ["ready"]
