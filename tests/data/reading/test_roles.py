import numpy as np
import pytest
from scipy.signal import lfilter

from predprey.data import load_dataset, read_series
from predprey.data.reading.species.phase_lag import lead
from predprey.errors import InputError


@pytest.fixture
def frame():
    """Hare and lynx under names that say nothing, the predator first."""
    table = load_dataset("hare_lynx").to_frame()
    return table[["time", "predator", "prey"]].set_axis(["time", "A", "B"], axis=1)


@pytest.mark.parametrize("order", [["time", "A", "B"], ["B", "A", "time"]])
def test_the_lag_decides_and_not_the_order(frame, order, caplog):
    assert read_series(frame[order]).labels.prey == "B"
    assert "Took 'B' as the prey" in caplog.text


@pytest.mark.parametrize(
    ("header", "index"), [(False, False), ([0, 1, 2], False), ([0, 1, 2], True)]
)
def test_columns_without_names(frame, read, header, index):
    series = read(frame.to_csv(header=header, index=index))
    assert (series.time[0], series.prey[0], series.predator[0]) == (1900, 30, 4)


@pytest.mark.parametrize(
    "flags", [{"prey": "b", "predator": "A"}, {"prey": 3, "predator": "2"}, {"predator": "A"}]
)
def test_flags_by_name_or_position(frame, flags, caplog):
    assert read_series(frame, **flags).prey[0] == 30
    assert "against the cycle" not in caplog.text


def test_flags_beat_headers_with_a_warning(frame, caplog):
    named = frame.set_axis(["time", "predator", "prey"], axis=1)
    assert read_series(named, prey="predator", predator="prey").prey[0] == 4
    assert "against the cycle" in caplog.text


def test_headers_beat_the_lag_with_a_warning(frame, caplog):
    assert read_series(frame.set_axis(["time", "prey", "predator"], axis=1)).prey[0] == 4
    assert "against the cycle" in caplog.text


def test_flags_name_the_species_of_a_long_table(frame):
    long = frame.melt("time", var_name="who", value_name="seen")
    assert read_series(long, prey="a", predator="B").prey[0] == 4
    assert read_series(long).prey[0] == 30


def test_an_unclear_lag_stops(frame):
    with pytest.raises(InputError, match=r"'A', 'B'.*--prey and --predator"):
        read_series(frame.assign(A=frame["B"] * 2))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"prey": "C"}, "matches no column.*1 'time', 2 'A', 3 'B'"),
        ({"prey": 0}, "matches no column"),
        ({"prey": "A", "predator": 2}, "both mean 'A'"),
        ({"prey": "A", "time": "A"}, "both the time and a count"),
    ],
)
def test_wrong_flags(frame, flags, cause):
    with pytest.raises(InputError, match=cause):
        read_series(frame, **flags)


@pytest.mark.parametrize("per_cycle", [5, 12, 200])
def test_the_lead_of_noisy_cycles(per_cycle):
    rng = np.random.default_rng(0)
    time = np.arange(6.0 * per_cycle)
    phase = 2 * np.pi * time / per_cycle
    prey, predator = np.exp(rng.normal([np.cos(phase), np.sin(phase)], 0.3))
    assert (lead(time, prey, predator), lead(time, predator, prey)) == (1, -1)


@pytest.mark.parametrize("memory", [0, 0.7, 1])
def test_unrelated_series_seldom_have_a_lead(memory):
    noise = np.random.default_rng(1).normal(0, 0.3, (200, 2, 40))
    pairs = np.exp(lfilter([1], [1, -memory], noise))
    assert np.mean([lead(np.arange(40.0), *pair) != 0 for pair in pairs]) <= 0.02
