"""What a run says to a person."""

import numpy as np
import pytest
import xarray as xr

from cloudohc.cli.closing import closing_lines
from cloudohc.cli.product import _duration, _show, _size
from cloudohc.pipeline import Outcome
from cloudohc.profiles.account import account
from tests.analysis.releases import STANDARD, make_release
from tests.report.stored import store


def closing(folder, groups=None, **settings):
    release = make_release(lon=(172, 175), lat=(0, 2), mask=True, noise=1e6, **settings)
    return closing_lines(store(release, folder, **(groups or {})), "r.html")


def test_a_run_ends_with_its_trend_the_share_of_profiles_and_the_report(tmp_path):
    counts = [[1800, 150, 50], [1500, 450, 50], [1000, 950, 50]]
    reasons = np.array(["good", "level_flag", "screened"], object)
    verdicts = xr.Dataset(
        {"layer_count": (("layer", "reason"), counts)},
        {"layer": np.array(STANDARD, object), "reason": reasons},
    )
    lines = closing(tmp_path, {"verdicts": verdicts}, layers=STANDARD, method="full")
    title, number = lines[0].split(": ")
    assert title.startswith("SYNTHETIC") and title.endswith("2000 m, trend from 2004-01 to 2007-12")
    assert number.endswith(" W m-2") and float(number.split()[0]) == pytest.approx(3, rel=1e-3)
    low, high = map(float, lines[1].split(": ")[1].split(" to "))
    assert low < 3 < high and "error of mapping" in lines[1] and "variability" in lines[2]
    assert lines[-2].endswith("2000 m: 1,000 of 2,000 (50%)") and lines[-1] == "Report: r.html"


def test_a_short_record_of_an_older_release_gives_its_last_month(tmp_path):
    lines = closing(tmp_path, months=3, members=0)
    assert "in 2004-03" in lines[0] and lines[0].endswith(" ZJ") and "300 of 400 (75%)" in lines[2]
    assert len(lines) == 4


def test_without_members_no_error_of_mapping_is_claimed(tmp_path):
    text = "\n".join(closing(tmp_path, members=0, quantity="thermosteric"))
    assert "mm yr-1" in text and "variability alone" in text and "mapping" not in text


def test_stdout_holds_the_url_alone_even_if_the_summary_fails(tmp_path, capsys):
    _show(Outcome(str(tmp_path), "r.html", True, 0, {}, []), as_json=False)
    printed = capsys.readouterr()
    assert printed.out == f"{tmp_path}\n" and printed.err.endswith("Report: r.html\n")


def test_counts_are_told_in_words_and_none_is_left_out():
    counts = {
        "floats_listed": 102,
        "floats_failed": 0,
        "profiles": 1200,
        "profiles_used": 1100,
        "new_kind": 3,
    }
    assert account(counts, {"good": 1100, "repeat": 0, "launch_cycle": 1, "level_flag": 99}) == [
        "Files: 102 needed.",
        "Profiles: 1,200 in those files, 1,100 usable.",
        "  99 rejected because the profile has flagged levels (level_flag).",
        "  1 rejected because the profile was taken at launch (cycle 0) (launch_cycle).",
        "New kind: 3.",
    ]


def test_a_plans_times_and_sizes_come_in_units_that_suit_them():
    assert list(map(_duration, [8.25e-5, 0.00248, 0.25, 2600])) == ["0.3 s", "8.9 s", "15 min", "2,600.0 h"]
    assert list(map(_size, [2e4, 4.08e7, 2.67e10, 1.5e12])) == ["1 MB", "41 MB", "26.7 GB", "1,500.0 GB"]
