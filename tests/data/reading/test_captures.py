import pytest

from predprey.data import CaptureTable, to_csv
from predprey.errors import InputError

HEAD = "time,species,caught,recaptured,newly_marked\n"
BODY = "1,lynx,12,0,12\n1,hare,30,0,30\n2,hare,28,4,24\n4,hare,31,7,20\n4,lynx,10,3,7\n"


def test_marks_add_up_over_gaps(read):
    table = read(HEAD + BODY)
    assert table.caught.tolist() == [[30, 12], [28, 0], [31, 10]]
    assert table.recaptured.tolist() == [[0, 0], [4, 0], [7, 3]]
    assert table.marked.tolist() == [[0, 0], [30, 12], [54, 12]]
    assert (table.spacing, table.steps.tolist()) == (1, [0, 1, 3])
    assert table.future_times(2).tolist() == [5, 6]
    assert (table.labels.prey, len(table.head(2))) == ("hare", 2)


@pytest.mark.parametrize(
    "text",
    [
        HEAD + "\n".join(BODY.splitlines()[::-1]),
        HEAD + BODY.replace("lynx", "Predator").replace("hare", "bream"),
        HEAD + BODY + "2,LYNX,NA,NA,NA\n",
        "Time;Species;N caught;Recaptures;Newly marked\n" + BODY.replace(",", ";"),
        "occasion,species,caught,recaptured,marked\n"
        "1,predator,12,0,0\n1,prey,30,,0\n2,prey,28,4,30\n4,prey,31,7,54\n4,predator,10,3,12\n",
    ],
)
def test_other_forms_read_the_same(rows, text):
    assert rows(text) == rows(HEAD + BODY)


def test_what_is_printed_reads_back(read, rows):
    assert rows(to_csv(read(HEAD + BODY).to_frame())) == rows(HEAD + BODY)


def test_one_species_alone(read):
    text = "t,caught,recaps,retmarks\n1,10,0,10\n2,8,2,7\n3,5,1,0\n"
    assert read(text).marked.tolist() == [[0, 0], [10, 0], [15, 0]]
    assert read(text, predator="pike").caught[:, 1].tolist() == [10, 8, 5]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("28,4", "28,29", r"Row 4: more prey recaptured \(29\) than caught \(28\)"),
        ("12,0,12", "12,1,11", "Row 2: 1 predator recaptured, but no marks"),
        ("28,4", "28.5,4", "Row 4, 'caught'.*fractional"),
        ("28,4", "28,-4", "Row 4, 'recaptured'.*negative"),
        ("28,4", "28,", "Row 4, 'recaptured'.*missing"),
        ("4,24", "4,", "Row 4, 'newly_marked'.*missing"),
        ("2,hare", "1,hare", "Row 4.*repeats that of row 3"),
        ("2,hare", "2,hrae", "Row 4.*third species"),
        ("lynx", "B", "--prey and --predator"),
        ("newly_marked", "other", "marked or newly_marked is missing"),
    ],
)
def test_faults_name_the_row(read, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read((HEAD + BODY).replace(old, new))


def test_more_recaptures_than_marks_is_allowed_with_a_notice(read, caplog):
    assert read(HEAD + BODY.replace("10,3,7", "20,13,7")).recaptured[2, 1] == 13
    assert "more recaptures than marks in row 6" in caplog.text


def test_new_marks_under_the_wrong_name_are_noticed(read, caplog):
    read(HEAD.replace("newly_", "") + BODY)
    assert "name it 'newly_marked'" in caplog.text


def test_it_is_not_read_as_a_series(read):
    with pytest.raises(InputError, match="--model capture-recapture"):
        read(HEAD + BODY, kind="series")


@pytest.mark.parametrize(
    ("times", "steps"),
    [
        (["2020-01-01", "2020-02-01", "2020-03-01", "2020-06-01"], [0, 1, 2, 5]),
        (["2020-01-01", "2020-01-08", "2020-01-14", "2020-01-29"], [0, 1, 2, 4]),
        ([1, 3, 6, 8], [0, 2, 5, 7]),
        ([0.1, 0.2, 0.3, 0.6], [0, 1, 2, 5]),
    ],
)
def test_steps(read, times, steps):
    assert read(HEAD + "".join(f"{t},prey,5,0,5\n" for t in times)).steps.tolist() == steps


def test_the_table_checks_its_own_arrays():
    with pytest.raises(InputError, match=r"caught must have shape \(1, 2\)"):
        CaptureTable([0], [5], [[0, 0]], [[0, 0]])
    with pytest.raises(InputError, match=r"Row 1: marked is 0\.5"):
        CaptureTable([0], [[5, 5]], [[0, 0]], [[0, 0.5]])
