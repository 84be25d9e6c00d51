"""Reads slow.txt, from which conftest.py applies the marker `slow`."""

from functools import cache
from pathlib import Path, PurePosixPath


@cache
def entries():
    lines = Path(__file__).with_suffix(".txt").read_text().splitlines()
    return {entry for line in lines if (entry := line.partition("#")[0].strip().rstrip("/"))}


def is_listed(test, entries):
    function = test.partition("[")[0]
    file = function.partition("::")[0]
    return any(name in entries for name in (test, function, file, *map(str, PurePosixPath(file).parents)))
