"""The mean over positions, on tables whose numbers are made up."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pyfar_rirflow as rf

OCTAVES = [125, 250, 500, 1000, 2000]
THIRDS = [315, 400, 500, 630, 800, 1000, 1250, 1600]


def made_up_table(
    values, name="T20", frequencies=OCTAVES, reach=0.0, **columns
):
    median = np.zeros(len(frequencies)) + values
    given = {
        "channel": "0",
        "frequency": frequencies,
        "parameter": name,
        "unit": "s",
        "median": median,
        "lower": median - reach,
        "upper": median + 2 * reach,
        "probability": 0.9,
        "status": np.where(np.isnan(median), "no decay", "measured"),
    } | columns
    return rf.Table(
        {k: np.broadcast_to(x, median.shape) for k, x in given.items()}
    )


def joined(*tables):
    return pd.concat(map(pd.DataFrame, tables))


def row(average, frequency=1000):
    (index,) = np.flatnonzero(average["frequency"] == frequency)
    return {name: column[index] for name, column in average.items()}


def test_the_interval_of_exact_positions_is_students():
    times = [1.0, 1.3, 1.1, 0.9]
    found = row(rf.average_positions(made_up_table(time) for time in times))
    assert_allclose(
        [found["lower"], found["upper"]],
        stats.ttest_1samp(times, 0).confidence_interval(0.9),
    )
    assert found["mean"] == pytest.approx(1.075)
    assert found["deviation"] == pytest.approx(stats.tstd(times))
    assert (found["n_positions"], found["status"]) == (4, "measured")


@pytest.mark.parametrize("count", [1, 9])
def test_the_positions_own_interval_does_not_shrink(count):
    found = row(rf.average_positions([made_up_table(1, reach=0.1)] * count))
    assert_allclose([found["lower"], found["upper"]], [0.9, 1.2])
    assert np.isnan(found["deviation"]) == (count == 1)


def test_an_interval_holds_only_possible_values():
    found = row(
        rf.average_positions(
            [made_up_table(0.2, "D50"), made_up_table(0.8, "D50")]
        )
    )
    assert (found["lower"], found["upper"]) == (0, 1)


@pytest.mark.parametrize(
    ("name", "frequencies", "expected"),
    [
        ("T20", OCTAVES, 3.5),
        ("JLF", OCTAVES, 2.5),
        ("IACC_early", OCTAVES, 4),
        ("C80", THIRDS, 4.5),
    ],
)
def test_single_numbers_use_their_bands(name, frequencies, expected):
    values = np.arange(len(frequencies)) + 1
    average = rf.average_positions(made_up_table(values, name, frequencies))
    assert row(average, 0)["mean"] == pytest.approx(expected)


def test_missing_and_extrapolated_values_are_counted():
    average = rf.average_positions(
        [
            made_up_table([np.nan, 1, np.nan, 1, 1]),
            made_up_table([np.nan, 1, 1.2, 1.4, 1]),
            made_up_table(1.1, frequencies=[1000], status="extrapolated"),
        ]
    )
    assert average["frequency"].tolist() == [*OCTAVES, 0]
    assert average["n_positions"].tolist() == [0, 2, 1, 3, 2, 1]
    assert average["n_extrapolated"].tolist() == [0, 0, 0, 1, 0, 0]
    assert row(average)["status"] == "extrapolated"
    assert row(average, 125)["status"] == "no decay"
    assert row(average, 0)["mean"] == pytest.approx(1.3)


def test_doubtful_values_count_only_if_there_are_no_others():
    doubtful = made_up_table(1.5, status="doubtful")
    found = row(
        rf.average_positions(
            [made_up_table(1), doubtful, made_up_table(np.nan)]
        )
    )
    assert (found["mean"], found["status"]) == (1, "measured")
    assert (found["n_positions"], found["n_left_out"]) == (1, 2)
    found = row(rf.average_positions([doubtful, made_up_table(np.nan)]))
    assert (found["mean"], found["status"]) == (1.5, "doubtful")


def test_joint_channels_are_one_position():
    times = {"0,0": 1, "0,1": 1.2, "1,0": 1.5, "1,1": np.nan}
    both = joined(
        *(made_up_table(x, channel=name) for name, x in times.items())
    )
    for axis, count, mean in ((-1, 2, 1.3), (0, 2, 1.225), (None, 3, 3.7 / 3)):
        found = row(rf.average_positions(both, joint_axis=axis))
        assert found["n_positions"] == count
        assert found["mean"] == pytest.approx(mean)


@pytest.mark.parametrize("odd", [0.45, 2.2])
def test_a_position_unlike_the_rest_is_named(odd):
    with pytest.warns(rf.RestorationWarning, match=f"Table 1: .* {odd}"):
        rf.average_positions(
            [made_up_table(1), made_up_table(odd), made_up_table(1)]
        )


def test_the_plot_of_a_mean_opens_the_extrapolated_markers():
    status = ["extrapolated", *["measured"] * 4]
    average = rf.average_positions(
        [made_up_table(1, status=status), made_up_table(1.2)]
    )
    ax = rf.plot.parameters(average, "T20", ax=plt.figure().gca())
    plt.close(ax.figure)
    assert_allclose(ax.containers[0][0].get_xydata().T, [OCTAVES, [1.1] * 5])
    assert_allclose(ax.lines[-1].get_xydata(), [[125, 1.1]])
    assert ax.lines[-1].get_markerfacecolor() == ax.get_facecolor()
    assert [x.get_text() for x in ax.get_legend().texts] == ["extrapolated"]
    with pytest.raises(ValueError, match="no bands"):
        rf.plot.parameters(made_up_table(0.5, "STI", [0]), "STI")


@pytest.mark.parametrize(
    ("tables", "error", "message"),
    [
        ([], ValueError, "nothing to average"),
        (3, TypeError, "columns"),
        ([rf.Table(median=[1])], TypeError, "columns"),
        (
            [made_up_table(1), made_up_table(1, frequencies=THIRDS)],
            ValueError,
            "mix octaves",
        ),
        (
            [made_up_table(1), made_up_table(1, probability=0.5)],
            ValueError,
            "one level",
        ),
        (
            joined(made_up_table(1), made_up_table(1)),
            ValueError,
            "several rows",
        ),
        (made_up_table(1, "T60"), ValueError, "no parameter"),
    ],
)
def test_bad_tables(tables, error, message):
    with pytest.raises(error, match=message):
        rf.average_positions(tables)


def test_a_missing_axis_is_refused():
    with pytest.raises(ValueError, match="joint_axis"):
        rf.average_positions(made_up_table(1), joint_axis=1)
