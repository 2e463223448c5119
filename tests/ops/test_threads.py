import os
import subprocess
import sys


def test_bound_threads_keep_their_number():
    code = "import inftucker; print(inftucker.ops.build_info()['n_threads'])"
    plain = {name: value for name, value in os.environ.items() if not name.startswith("OMP_")}
    counts = (
        subprocess.check_output([sys.executable, "-c", code], env=plain | bound)
        for bound in ({}, {"OMP_PLACES": "threads"})
    )
    assert next(counts) == next(counts)
