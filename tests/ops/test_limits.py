"""Control groups, ulimit and threadpoolctl."""

import math
import os
import subprocess
import sys

import pytest

from inftucker.ops import _limits, _memory, _threads

UNIFIED = "30 1 0:26 {} /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw"
SEPARATE = """\
33 32 0:30 {0} /sys/fs/cgroup/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct
35 32 0:32 {0} /sys/fs/cgroup/cpuset rw - cgroup cgroup rw,cpuset
36 32 0:33 {0} /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory"""
MEMBER = "4:memory:/job/step\n3:cpuset:/other\n1:cpu,cpuacct:/job/step\n0::/"
TREES = {
    "version 2, bound by an ancestor": (
        "0::/job/step",
        UNIFIED.format("/"),
        {
            "job/cpu.max": "250000 100000",
            "job/memory.max": "1000000",
            "job/step/cpu.max": "max 100000",
            "job/step/memory.max": "5000000",
            "other/cpu.max": "1000 100000",
            "other/memory.max": "1",
        },
        (2.5, 1e6),
    ),
    "version 2, in a namespace": (
        "0::/",
        UNIFIED.format("/"),
        {"cpu.max": "50000 100000", "memory.max": "max"},
        (0.5, math.inf),
    ),
    "version 1, nested": (
        MEMBER,
        SEPARATE.format("/"),
        {
            "cpu,cpuacct/cpu.cfs_quota_us": "-1",
            "cpu,cpuacct/cpu.cfs_period_us": "100000",
            "cpu,cpuacct/job/step/cpu.cfs_quota_us": "150000",
            "cpu,cpuacct/job/step/cpu.cfs_period_us": "50000",
            "memory/memory.limit_in_bytes": "9223372036854771712",
            "memory/job/memory.limit_in_bytes": "2000000",
        },
        (3, 2e6),
    ),
    "version 1, one branch mounted": (
        MEMBER,
        SEPARATE.format("/job"),
        {"memory/step/memory.limit_in_bytes": "3000000"},
        (math.inf, 3e6),
    ),
    "a space in the branch": (
        "0::/a b/step",
        UNIFIED.format(r"/a\040b"),
        {"step/memory.max": "7"},
        (math.inf, 7),
    ),
    "nonsense": ("0::/\n?", UNIFIED.format("/") + "\n?", {"cpu.max": "1 0"}, (math.inf, math.inf)),
    "none": ("", "", {}, (math.inf, math.inf)),
}


@pytest.mark.parametrize("name", TREES)
def test_control_groups(name, tmp_path, monkeypatch):
    membership, mounts, files, expected = TREES[name]
    files = {f"sys/fs/cgroup/{path}": text for path, text in files.items()}
    for path, text in {
        "proc/self/cgroup": membership,
        "proc/self/mountinfo": mounts,
        **files,
    }.items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(text + "\n")
    monkeypatch.setattr(_limits, "_ROOT", tmp_path)
    assert (_limits.cpus(), _limits.memory()) == expected
    assert _memory._granted.__wrapped__() == min(expected[1], _memory._physical())


@pytest.mark.parametrize(
    ("quota", "requested", "expected"),
    [(0.2, "", 1), (1.2, "", 1), (3.9, "", 4), (math.inf, "", 16), (2, "6", 6)],
)
def test_the_default_thread_count_keeps_to_a_quota(quota, requested, expected, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", requested)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    monkeypatch.setattr(_limits, "cpus", lambda: quota)
    monkeypatch.setattr(_limits, "address_space", lambda: math.inf)
    assert _threads._default.__wrapped__() == expected


LIMITED = """
import resource
from threadpoolctl import threadpool_limits
from inftucker import ops
from inftucker.ops import _memory

usual = 3 if ops.build_info()["openmp"] else 1
assert ops.build_info()["n_threads"] == usual
with threadpool_limits(1):
    assert ops.build_info()["n_threads"] == 1
assert ops.build_info()["n_threads"] == usual

mapped = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (mapped + 10**8, resource.getrlimit(resource.RLIMIT_AS)[1]))
_memory.require(5e7, "a small thing", "")
try:
    _memory.require(2e8, "a large thing", "ask for less")
except MemoryError as error:
    print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_threadpoolctl_and_ulimit():
    done = subprocess.run(
        [sys.executable, "-c", LIMITED],
        env=os.environ | {"OMP_NUM_THREADS": "3"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "needs about 0.2 GB, and this process's limits allow 0.1 GB" in done.stdout
