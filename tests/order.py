"""How the tests are dealt out to processes: in groups, and the long groups first, so that all end together."""

# A folder stays in one process, because its files share releases or compiled code. Any other file is a group.
LONG = (
    "tests/multiscale",
    "tests/paper",
    "tests/released",
    "tests/validation",
    "tests/pipeline/test_real.py",
    "tests/pipeline/test_cloud.py",
    "tests/report",
    "tests/store",
)


def group_of(test):
    file = test.partition("::")[0]
    return next((group for group in LONG if f"{file}/".startswith(f"{group}/")), file)


def in_order(items):
    """After the long groups come those with a slow test. A group's tests keep their order."""
    slow = {group_of(item.nodeid) for item in items if item.get_closest_marker("slow")}

    def rank(item):
        group = group_of(item.nodeid)
        return LONG.index(group) if group in LONG else len(LONG) + (group not in slow)

    return sorted(items, key=rank)
