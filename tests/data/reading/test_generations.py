import numpy as np
import pandas as pd
import pytest

from predprey.data import GenerationTable, Series, read_generations, to_csv
from predprey.errors import InputError

TEXT = "generation,predator,prey,eaten\n0,2,10,\n1,3,16,4\n2,4,20,5\n"
TREE = (
    "generation,predator,prey,eaten,predator_offspring_1,predator_offspring_2,"
    "prey_offspring_0,prey_offspring_3,consumption_0,consumption_2\n"
    "0,2,10,,,,,,,\n1,3,17,4,1,1,3,7,1,2\n"
)


def test_counts_are_exact_past_two_to_the_53(read):
    large = 2**62 + 1
    table = read(TEXT.replace("16", "1.5e15").replace("20,5", f"{large},{2**53 + 1}"))
    assert table.prey.tolist() == [10, 15 * 10**14, large]
    assert table.eaten.tolist() == [-1, 4, 2**53 + 1]
    for again in (read_generations(table.to_frame()), read(to_csv(table.to_frame()))):
        pd.testing.assert_frame_equal(again.to_frame(), table.to_frame())
    assert GenerationTable(generation=[0, 1], predator=[1, 1], prey=[1.0, large]).prey[1] == large


def test_lineages_are_sorted_and_coded(read):
    table = read("lineage,generation,prey,predator\nb,1,5,0\na,0,9,2\nb,0,7,1\na,1,0,3\n")
    assert table.lineage.tolist() == [0, 0, 1, 1]
    assert table.prey.tolist() == [7, 5, 9, 0]
    assert table.future_times(2).tolist() == [2, 3]


def test_frequencies(read):
    table = read(TREE)
    assert table.frequencies["prey_offspring"].tolist() == [[0, 0, 0, 0], [3, 0, 0, 7]]
    again = GenerationTable.from_arrays(table.to_arrays(), table.labels)
    assert to_csv(read(to_csv(again.to_frame())).to_frame()) == to_csv(table.to_frame())
    assert table.head(1).frequencies["consumption"].shape == (1, 3)


def test_the_prey_may_run_out_before_the_predators_are_fed(read):
    assert read(TREE.replace("17,4,1,1,3,7", "0,3,1,1,9,1")).prey[-1] == 0


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TEXT.replace("16", "16.5"), "Row 3, 'prey'.*fractional"),
        (TEXT.replace("16", "2.125"), "Row 3, 'prey'.*fractional"),
        (TEXT.replace("16", "-16"), "Row 3, 'prey'.*negative"),
        (TEXT.replace("16", ""), "Row 3, 'prey'.*missing"),
        (TEXT.replace("16", "1e19"), "Row 3, 'prey'.*limit"),
        (TEXT.replace("2,4,20", "3,4,20"), "Row 4: generation 2 is missing"),
        (TEXT.replace("2,4,20", "1,4,20"), "Row 4: generation 1 appears twice"),
        (TEXT.replace("16", "0"), "Row 4: the prey returns from zero"),
        (TEXT.replace("3,16,4", "0,16,0"), "Row 4: the predator returns from zero"),
        (TEXT.replace("2,4,20", "2,0,20"), "Row 4: 5 prey were eaten.*no predators"),
        (TEXT.replace("predator,prey", "X,Y"), "--prey and --predator"),
        (TREE.replace("4,1,1", "4,3,0"), "Row 3: the predator_offspring.*hold 3 parents"),
        (TREE.replace("4,1,1", "4,0,2"), "Row 3: the predator_offspring.*give 4 offspring"),
        (TREE.replace("3,7", "4,6"), "Row 3: the prey_offspring.*leave 14 prey"),
        (TREE.replace("7,1,2", "7,2,2"), "Row 3: the consumption.*hold 4 predators"),
        (TREE.replace("7,1,2", "7,2,1"), "Row 3: the consumption.*give 2 prey eaten"),
    ],
)
def test_faults_name_the_row(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_generations_can_be_read_as_a_series(read):
    series = read(TEXT.replace("16", "16.5"), kind="series")
    assert isinstance(series, Series)
    assert np.array_equal(series.prey, [10, 16.5, 20])
