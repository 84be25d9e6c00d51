"""What a worker's process does with the memory that it frees."""

import json
import platform
import subprocess
import sys

import pytest

PROGRAM = """
import numpy as np, psutil
from cloudohc.engine.process import return_freed_memory, tuned

def megabytes():
    return (psutil.Process().memory_info().rss - start) / 2**20

def after_use():
    arrays = [np.ones(2**20) for _ in range(10)]
    del arrays
    return megabytes()

with tuned():
    start = psutil.Process().memory_info().rss
    kept = after_use()
return_freed_memory()
returned, later = megabytes(), after_use()
with tuned():
    print([kept, returned, later, after_use()])
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc's allocator is set")
def test_freed_memory_is_kept_for_tasks_and_returned_for_the_report():
    kept, returned, later, kept_again = json.loads(subprocess.check_output([sys.executable, "-c", PROGRAM]))
    assert min(kept, kept_again) > 60
    assert max(returned, later) < 20
