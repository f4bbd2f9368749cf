"""One small table in many shapes, each with its right reading."""

import pytest

from predprey.errors import InputError

BODY = "1900,30,4\n1901,47.2,6.1\n1902,70.2,9.8\n1903,77.4,35.2\n"
RIGHT = BODY.splitlines()
HEAD = "year,hare,lynx\n"
SPACED = BODY.replace(",", " ")


def each_row(template, separator=","):
    """BODY with each row's year, hare, lynx and number (from 1) put into the template."""
    cells = ([*row.split(","), n] for n, row in enumerate(RIGHT, 1))
    return "".join(template.format(*own).replace(",", separator) + "\n" for own in cells)


SAME = {
    "predator first": "Year, LYNX , Hare\n" + each_row("{0}, {2}, {1}"),
    "time last": "predator,prey,time\n" + each_row("{2},{1},{0}"),
    "comments": "# a, b; c\n% 1 2 3\n" + HEAD + '# say "when\n' + BODY + "# end\n",
    "remarks after rows": HEAD + each_row("{0},{1},{2}  # count {3}, maybe"),
    "title": "Lynx and hare 1900-1903,,\n,,\n" + HEAD + BODY,
    "export details": "Exported,2024-01-05\nLat,54.2,110.3\nSpecies,Lynx\n\n" + HEAD + BODY,
    "units": HEAD + "yr,thousands,thousands\n" + BODY,
    "units in brackets": HEAD + ",(1000s),(1000s)\n" + BODY,
    "groups above": ",Counts,\n" + HEAD + BODY,
    "roles above": ",Predator,Prey\nyear,count,count\n" + each_row("{0},{2},{1}"),
    "roles below": "year,B,A\n,predator,prey\n" + each_row("{0},{2},{1}"),
    "header in a comment": "# year,lynx,hare\n" + each_row("{0},{2},{1}"),
    "header in a comment, spaced": "# columns: year lynx hare\n" + each_row("{0},{2},{1}"),
    "header among comments": "# year hare lynx\n# from Elton 1942\n" + SPACED,
    "write.csv": '"","year","hare","lynx"\n' + each_row('"{3}",{0},{1},{2}'),
    "write.table": '"year" "hare" "lynx"\n' + each_row('"{3}",{0},{1},{2}', " "),
    "write.table with commas": HEAD + each_row("{3},{0},{1},{2}"),
    "years as row names": "hare\tlynx\n" + BODY.replace(",", "\t"),
    "years as row names, csv": ",hare,lynx\n" + BODY,
    "pandas index": "Unnamed: 0,year,hare,lynx\n" + each_row("{3},{0},{1},{2}"),
    "extra columns": "site,year,temp,hare,hare_sd,lynx,note\n"
    + each_row("A,{0},-{3},{1},{3},{2},x"),
    "unnamed remarks": HEAD + each_row("{0},{1},{2},seen by {3}"),
    "a comma in a remark": "year,hare,lynx,note\n" + each_row("{0},{1},{2},snow, deep"),
    "empty rows and columns": ",,,,\n,year,,hare,lynx,\n" + each_row(",{0},,{1},{2},\n,,,,"),
    "trailing separator": HEAD + each_row("{0},{1},{2},"),
    "totals and source": HEAD + BODY + "Total,224.8,55.1\nSource: Elton (1942),,\n",
    "repeated header": HEAD + "\n".join([*RIGHT[:2], HEAD.strip(), *RIGHT[2:]]),
    "out of order": HEAD + "\n".join(RIGHT[::-1]),
    "unknown name of time": "Saison,hare,lynx\n" + BODY,
    "german": "Jahr;Räuber;Beute\n" + each_row("{0},{2},{1}", ";").replace(".", ","),
    "declared separator": "sep=;\n" + (HEAD + BODY).replace(",", ";"),
    "markdown": "|year|hare|lynx|\n|---|--:|---|\n" + each_row("|{0}|{1}|{2}|"),
    "aligned": "Year   Snowshoe hare   Canada lynx\n----   ---  ---\n"
    + each_row("{0} {1:>8} {2:>9}"),
    "aligned with title": "Pelts from 1900 to 1903\nyear hare lynx\n"
    + SPACED
    + "From Elton 1942\n",
    "aligned with remarks": "year hare lynx\n" + SPACED.replace("6.1", "6.1 late count"),
    "aligned decimal commas": "year hare lynx\n" + SPACED.replace(".", ","),
    "aligned by tabs": "year\thare\tlynx\n" + BODY.replace(",", "\t").replace("30\t", "30\t\t"),
    "long": "year,species,count\n" + each_row("{0},Lynx,{2}\n{0},hare ,{1}"),
    "long by blocks": "variable,value,time\n"
    + each_row("predator,{2},{0}")
    + each_row("prey,{1},{0}"),
    "long, times merged": "year,species,n\n" + each_row("{0},hare,{1}\n,lynx,{2}"),
    "long, three species": "year,taxon,n,se\n"
    + each_row("{0},hare,{1},1\n{0},lynx,{2},2\n{0},jay,3,1"),
    "long without header": each_row("{0},lynx,{2}\n{0},hare,{1}"),
    "long, aligned": "year  species  count\n" + each_row("{0}  snowshoe hare  {1}\n{0}  lynx  {2}"),
    "one species a row": HEAD + each_row("{0},{1},\n{0},,{2}"),
    "on its side": "year,1900,1901,1902,1903\nlynx,4,6.1,9.8,35.2\nhare,30,47.2,70.2,77.4\n",
    "seasons": HEAD + each_row("{0}/0{3},{1},{2}"),
    "worded times": HEAD + each_row("year {0},{1},{2}"),
    "counter beside time": "sample,year,hare,lynx\n" + each_row("{3},{0},{1},{2}"),
    "a quotient": "year,prey_n,pred_n,prey_per_predator\n" + each_row("{0},{1},{2},{3}"),
    "population size": "year,prey population size,predator size,x\n" + each_row("{0},{1},{2},{3}"),
    "T for temperature": "T,hare,lynx,year\n"
    + each_row("{1},{1},{2},{0}").replace("30,", "99,", 1),
    "rates per day": "year,prey per day,predator (n/day)\n" + BODY,
}


@pytest.mark.parametrize("shape", SAME)
def test_shapes_read_the_same(rows, shape):
    assert rows(SAME[shape]) == RIGHT


@pytest.mark.parametrize(
    "text",
    [
        "time,prey,time,predator\n0,5,0.5,1\n1,6,1.5,2\n2,7,,\n",
        "t_pred,t_prey,prey,pred\n0.5,0,5,1\n1.5,1,6,2\n,2,7,\n",
        "hare,day,lynx,day.1\n5,0,1,0.5\n6,1,2,1.5\n7,2,NA,NA\n",
        "Predator,,Prey,\nday,count,day,count\n0.5,1,0,5\n1.5,2,1,6\n,,2,7\n",
        "day  hare  day  lynx\n0    5     0.5  1\n1    6     1.5  2\n2    7\n",
    ],
)
def test_each_species_keeps_its_own_times(rows, text):
    assert rows(text) == ["0,5,", "0.5,,1", "1,6,", "1.5,,2", "2,7,"]


def test_own_times_are_found_despite_one_out_of_order(read):
    days = [*range(20), 21, 20, *range(22, 40)]
    body = "".join(f"{t},{t % 7},{t + 0.5},{t % 5}\n" for t in days)
    series = read("days,n,days,n\nx,prey,time,predator\n" + body)
    assert (series.time[:2].tolist(), len(series)) == ([0, 0.5], 80)


def test_a_gap_in_aligned_columns_stays_in_its_column(rows):
    text = "year  hare  lynx\n1900  30.0   4.0\n1901         6.1\n1902  70.2\n1903  77.4  35.2\n"
    assert rows(text) == ["1900,30,4", "1901,,6.1", "1902,70.2,", "1903,77.4,35.2"]


def test_rows_are_numbered_without_a_time_column(rows, caplog):
    assert rows("lynx,hare\n4,30\nNA,NA\n9,70\n") == ["0,30,4", "1,,", "2,70,9"]
    assert "numbered" in caplog.text


@pytest.mark.parametrize("word", ["", "NA", "n/a", "NaN", "null", "-", ".", "?", "#N/A", "-999"])
def test_missing_values(rows, word):
    assert rows(f"hare,lynx,year\n{word},4,1900\n47,6,1901\n") == ["1900,,4", "1901,47,6"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        (HEAD, "no rows"),
        (HEAD + BODY.replace("47.2", "-47.2"), r"Row 3, 'hare' at time '1901'.*negative"),
        (HEAD + BODY.replace("30", "about 30"), r"Row 2, 'hare'.*not a number"),
        (HEAD + BODY.replace("30,4", "many,few"), r"Row 2, 'hare'.*not a number"),
        (HEAD + BODY.replace("77.4,35.2", "many,few"), r"Row 5, 'hare'.*not a number"),
        (HEAD + BODY.replace("30", "30²"), "Row 2.*not a number"),
        (HEAD + BODY.replace("30", "<1"), "Row 2.*not a number"),
        (HEAD + BODY.replace("30", "1e999"), "Row 2.*infinite"),
        (HEAD + BODY.replace("1901", ""), "Row 3.*time is missing"),
        (HEAD + BODY.replace("47.2", "47,2"), "Row 3 has 4 cells"),
        (HEAD + BODY.replace("47.2", '"47.2'), "Row 3 opens a quotation"),
        (HEAD + BODY.replace("1902", "second site\n1902"), "Row 4 holds text"),
        ("year,hare,lynx,note\n" + each_row("{0},{1},{2},").replace("47.2", "1,234"), "Row 3 has"),
        ("year hare lynx\n" + SPACED.replace(" 47.2", ""), "Row 3 has 2 values"),
        ("year,hare\n" + each_row("{0},{1}"), "One species only"),
        ("year,hare,temperature\n" + BODY, "One species only"),
        (",year,prey\n" + each_row("{3},{0},{1}"), "One species only"),
        ("year,prey,wind\n" + BODY, "Cannot tell which of 'prey', 'wind'"),
        ("hare,lynx\n" + each_row("{1},{2}") + "224.8,55.1\n", "Row 6.*total"),
        (HEAD + BODY.replace("47.2,6.1", "1,234,"), "Row 3 has 4 cells"),
        (each_row("{0},{1}"), "One species only"),
        ("year,prey,prey,predator\n" + each_row("{0},{1},{3},{2}"), "Several names.*--prey"),
        ("year,a,b,c\n" + each_row("{0},{1},{2},{3}.5"), "'a', 'b', 'c'.*--prey and --predator"),
        ("when,hare,lynx\n7,1,2\n3,2,3\n4,3,1\n9,1,1\n", "which column is the time.*--time"),
        ("# lynx hare counts\n" + SPACED + "1904 36 59\n", "which column is the time"),
        (HEAD + BODY + "1903,1,2\n", "Row 6 repeats the time '1903' of row 5.*--replicates"),
        ('{"year": [1900, 1901]}', "JSON"),
    ],
)
def test_faults_are_named(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_a_misspelt_species_is_not_dropped(read):
    text = "year,species,n\n" + "".join(f"{y},hare,{y}\n{y},lynx,{y}\n" for y in range(9))
    with pytest.raises(InputError, match=r"Row 5.*misspelling of 'lynx'"):
        read(text.replace("1,lynx", "1,lnyx"))


def test_replicates_are_combined_only_on_request(rows, read):
    text = "day,jar,prey,predator\n1,a,2,1\n1,b,4,\n1,c,9,3\n2,a,5,5\n"
    assert rows(text, replicates="mean") == ["1,5,2", "2,5,5"]
    assert rows(text, replicates="median") == ["1,4,2", "2,5,5"]
    with pytest.raises(InputError, match="differs between times"):
        read(text, replicates="sum")
    with pytest.raises(InputError, match="Did you mean 'mean'"):
        read(text, replicates="maen")


@pytest.mark.parametrize(
    ("text", "options", "counts"),
    [
        ('t,prey,predator\n1,"1,234",987\n', {}, "1234,987"),
        ("t,prey,predator\n1,1.234,987\n", {}, "1.234,987"),
        ("t;prey;predator\n1;1.234;9,5\n", {}, "1234,9.5"),
        ("t;prey;predator\n1;1,234;9.5\n", {}, "1234,9.5"),
        ("t;prey;predator\n1;1\xa0234,5;1'000\n", {}, "1234.5,1000"),
        ("t;prey;predator\n1;1.234.567;2.345\n", {}, "1234567,2345"),
        ("t;prey;predator\n1;1.234;2\n", {"decimal": "."}, "1.234,2"),
        ("t\tprey\tpredator\n1\t1,234\t2\n", {"decimal": ","}, "1.234,2"),
        ("t  prey  predator\n1  12 345  1 000\n", {}, "12345,1000"),
        ("t,prey,predator\n1,６.67E+00,+.5\n", {}, "6.67,0.5"),
    ],
)
def test_decimal_marks_and_thousands(rows, text, options, counts):
    assert rows(text, **options) == [f"1,{counts}"]


@pytest.mark.parametrize(
    "text",
    [
        "t;prey;predator\n1;1.234;2\n2;987;3\n",
        "t\tprey\tpredator\n1\t1,234\t2\n2\t9,870\t3\n",
        "t;prey;predator\n1;1,5;2\n2;2.5;3\n",
    ],
)
def test_ambiguous_marks_name_the_option(read, text):
    with pytest.raises(InputError, match=r"Row \d, 'prey'.*--decimal \(decimal= in Python\)"):
        read(text)
