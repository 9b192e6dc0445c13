"""A paper's drift is printed beside its `_paper` method, and beside no other."""

from pathlib import Path

import pytest

from radar_odometry.cli.report import print_run, print_table
from radar_odometry.evaluation.summary import Summary

OXFORD = "2019-01-10-12-32-52-radar-oxford-10k"


def printed(capsys, method, sequence):
    """What a run of one sequence prints, and what a run of several does."""
    metrics = {"method": method, "sequence": sequence, "scans": 9, "skipped": 0, "coasted": 0}
    metrics |= {"range_resolution_m": 0.05, "distance_m": 20.0, "notes": []}
    print_run(metrics, Path("out"))
    alone = capsys.readouterr().out
    runs = [metrics | {"sequence": "drive"}, metrics]
    print_table(Summary(runs), runs, Path("out"))
    return alone, "".join(capsys.readouterr())


@pytest.mark.parametrize(
    ("method", "sequence", "percent", "degrees"),
    [
        ("hero", OXFORD, "1.77", "0.62"),
        ("under_the_radar", OXFORD, "2.06", "0.67"),
        ("r3o", OXFORD, "1.89", "0.56"),
        ("orora", "KAIST02", "3.12", "0.78"),
    ],
)
def test_only_the_paper_method_has_the_papers_drift(capsys, method, sequence, percent, degrees):
    alone, table = printed(capsys, f"{method}_paper", sequence)
    assert f"{percent} %, {degrees} °/100 m" in alone
    assert [row.split()[-2:] == [percent, degrees] for row in table.splitlines()[2:4]] == [
        False,
        True,
    ]
    assert ("mean" in alone) == ("mean of" in table) == (method == "under_the_radar")
    assert "paper" not in "".join(printed(capsys, method, sequence))


def test_a_mean_over_oxford_is_not_printed_for_another_dataset(capsys):
    assert "2.06" not in "".join(printed(capsys, "under_the_radar_paper", "KAIST02"))
