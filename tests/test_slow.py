from pathlib import Path

from tests import order, slow


def test_every_entry_names_a_test_that_exists():
    for entry in (*slow.entries(), *order.LONG):
        name, _, test = entry.partition("::")
        path = Path(__file__).parents[1] / name
        assert path.exists(), entry
        assert not test or f"def {test.partition('[')[0]}(" in path.read_text(), entry


def test_an_entry_covers_what_lies_under_it_and_no_longer_name():
    entries = ["tests/a", "tests/b.py", "tests/c.py::test_x"]
    listed = ["tests/a/test.py::test_y", "tests/b.py::test_y", "tests/c.py::test_x", "tests/c.py::test_x[1]"]
    others = ["tests/ab/test.py::test_y", "tests/c.py::test_xy", "tests/c.py::test_y"]
    assert [test for test in listed + others if slow.is_listed(test, entries)] == listed


def test_a_long_folder_is_one_group_and_any_other_file_its_own():
    assert order.group_of("tests/report/test_a.py::test_x[b/c::d]") == "tests/report"
    assert order.group_of("tests/reports/test_a.py::test_x") == "tests/reports/test_a.py"
