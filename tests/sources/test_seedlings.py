import numpy as np
import pandas as pd
import pytest
import xarray as xr
from seedling_fits import COWEETA

from sylvacast.errors import InputError
from sylvacast.sources.seedlings import SeedlingsInput, read_seedlings


@pytest.fixture
def read(tmp_path):
    def from_lines(*lines, **options):
        (tmp_path / "counts.csv").write_text("\n".join(lines), encoding="utf-8")
        return read_seedlings(SeedlingsInput(path=str(tmp_path / "counts.csv"), **options))

    return from_lines


def assert_same(one, other):
    xr.testing.assert_equal(*(reading.groups[""].drop_vars("line") for reading in (one, other)))


def test_the_shipped_table_has_the_published_totals():
    reading = read_seedlings(SeedlingsInput(path=str(COWEETA)))
    totals = reading.groups[""][["year", "old", "new"]].to_dataframe().groupby("year").sum()
    assert totals.T.to_numpy().tolist() == [[46, 18, 21, 47, 22], [44, 4, 112, 18, 87]]
    assert (reading.counts["quadrats"], reading.counts["transitions"], reading.notes) == (60, 240, [])


@pytest.mark.parametrize("name", ["{0}_{1}", "{0}{1}", "{1} {0}", "{0}.{1}", "X{1}.{0}"])
def test_a_wide_table_equals_a_long_one_in_any_order(read, name):
    long = pd.read_csv(COWEETA)
    wide = long.pivot(index=["species", "quadrat"], columns="year")
    wide.columns = [name.format(age.title(), year) for age, year in wide.columns]
    assert_same(read(wide.to_csv()), read(long.sample(frac=1, random_state=0).to_csv(index=False)))


def test_a_wide_table_has_tags_and_covariates_by_quadrat_or_by_year(read):
    header = "plot,slope,old_2001,new_2001,light_2001,old_2002,new_2002,old_survived_2002,light_2002"
    long = "quadrat,year,old,new,old_survived,slope,light", "A,2001,3,1,,12,0.5", "A,2002,2,0,1,12,0.7"
    assert_same(read(header, "A,12,3,1,0.5,2,0,1,0.7"), read(*long))


def test_missed_and_repeated_censuses_are_accounted_for(read):
    rows = ["A,1,1,0", "A,2,NA,NA", "A,3,4,2", "A,3,4,2", "A,4,0,", "A,5,1,1"]
    reading = read("quadrat,year,old,new", *rows)
    assert reading.groups[""]["new"].values.tolist() == [0, 2, -1, 1]
    assert {item: count for item, count in reading.counts.items() if item.startswith("set_aside")} == {
        "set_aside_censuses_blank": 1,
        "set_aside_censuses_repeated": 1,
        "set_aside_transitions_across_gap": 1,
        "set_aside_transitions_blank_count": 1,
    }
    assert (reading.counts["rows"], reading.counts["transitions"], len(reading.notes)) == (6, 1, 2)


def test_an_unlisted_species_is_missed_unless_said_to_be_zero(read):
    rows = ["species,quadrat,year,old,new", "Acer,A,1,2,1", "Acer,A,2,1,0", "Nyssa,A,1,3,0"]
    assert 'unlisted = "zero"' in read(*rows).notes[0]
    assert_same(read(*rows, unlisted="zero"), read(*rows, "Nyssa,A,2,0,0"))
    assert read(*rows, "Nyssa,A,2,,", unlisted="zero").counts["censuses"] == 3


def test_names_are_tidied_and_in_natural_order(read):
    rows = ["Acer rubrum,Q10,1,1,1", "acer  Rubrum,Q2,1,1,1", "Acer rubrum,Q1,1,1,1"]
    table = read("species,quadrat,year,old,new", *rows).groups[""]
    assert table["species"].values.tolist() == ["Acer rubrum"]
    assert table["quadrat"].values.tolist() == ["Q1", "Q2", "Q10"]


def test_a_row_of_totals_is_no_quadrat(read):
    header = "quadrat,old_2001,new_2001"
    reading = read(header, "1.0,3,1", "2.0,1,1", "Total,4,2")
    assert reading.counts["set_aside_rows_totals"] == 1
    assert_same(reading, read(header, "1,3,1", "2,1,1"))


def test_a_column_of_text_does_no_harm_until_it_is_used(read):
    table = read("quadrat,year,old,new,notes,light", "A,1,1,1,wet,2.5").groups[""]
    np.testing.assert_array_equal(table["covariates"], [[np.nan, 2.5]])
    assert [bool(fault) for fault in table["covariate_fault"].values] == [True, False]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([], "found no counts"),
        (["A,1,-1,0,"], "line 2, quadrat A, year 1: found `old` of -1"),
        (["A,1,1,2000000,"], "expected 0 to 1,000,000"),
        (["A,1,1.5,0,"], "line 2, column old: found '1.5'"),
        ([",1,1,0,"], "line 2, column quadrat: found an empty cell"),
        (["A,1,1,0,", "A,1,2,0,"], "line 3, quadrat A, year 1: found other counts than on line 2"),
        (
            ["A,1,1,5,", "A,2,3,0,2"],
            "line 3, quadrat A, year 2: found 2 `old_survived`; expected at most the 1",
        ),
        (["A,1,5,5,", "A,2,1,0,2"], "year 2: found 2 tagged survivors; expected at most the 1"),
    ],
)
def test_a_bad_row_is_named(read, rows, message):
    with pytest.raises(InputError, match=f"counts.csv.*{message}"):
        read("quadrat,year,old,new,old_survived", *rows)


@pytest.mark.parametrize(
    ("header", "message"),
    [("quadrat,year,old,neww", "a column 'new'"), ("quadrat,old_2001,new_2001,old_2002", "`new` in 2002")],
)
def test_a_missing_column_is_named(read, header, message):
    with pytest.raises(InputError, match=message):
        read(header, "A,1,1,1")


@pytest.mark.parametrize("other", ["q1", "Q 1", "Q-01", "q_1"])
def test_two_spellings_of_a_quadrat_are_one_quadrat(read, other):
    rows = "quadrat,year,old,new", "Q1,2001,3,1", "Q1,2002,2,0", "Q11,2002,2,0", "Q1-1,2001,2,0"
    reading = read(*rows, f"{other},2003,1,1")
    assert_same(reading, read(*rows, "Q1,2003,1,1"))
    assert (reading.counts["quadrats"], reading.counts["transitions"]) == (3, 2)
    assert f"{other!r} as 'Q1'" in reading.notes[0]


def test_like_names_that_are_counted_at_once_are_two_quadrats(read):
    assert read("quadrat,year,old,new", "A,1,3,1", "a,1,2,0", "A,2,3,1", "a,2,2,0").counts["quadrats"] == 2


@pytest.mark.parametrize(
    ("year", "cause"),
    [(1902, "far from"), (1982, "far from"), (202, "far from"), (2, "far from"), (2902, "to come")],
)
def test_a_mistyped_year_is_named(read, year, cause):
    rows = [f"{quadrat},{when},1,1" for quadrat in "ABC" for when in (2001, 2002, 2003)]
    rows[1] = f"A,{year},1,1"
    with pytest.raises(InputError, match=f"line 3, quadrat A, year {year}: .*{cause}"):
        read("quadrat,year,old,new", *rows)


def test_a_study_may_resume_after_decades_but_not_wrap_at_a_century(read):
    header = "quadrat,year,old,new"
    assert read(header, *(f"A,{year},1,1" for year in (1961, 2001, 2002))).counts["censuses"] == 3
    with pytest.raises(InputError, match="write all years in full"):
        read(header, *(f"A,{year},1,1" for year in ("98", "99", "00", "01")))


def test_own_headings_and_codes(read):
    clean = read("species,quadrat,year,old,new,light", "Acer,A,1,2,0,0.5", "Acer,A,2,1,3,0.7")
    theirs = "Art,Feld,Jahr,alt,neu,PAR,year", "AC,A,1,2,-,0.5,9", "ac,A,2,1,3,0.7,9"
    names = "species", "quadrat", "year", "old", "new", "light"
    columns = dict(zip(names, theirs[0].split(","), strict=False))
    assert_same(read(*theirs, columns=columns, codes={"species": {"Acer": "AC"}, "new": {"0": "-"}}), clean)


def test_species_under_a_usual_heading_are_not_pooled(read):
    table = read("sp,quadrat,year,old,new", "Acer,A,1,2,0", "Nyssa,B,1,1,3").groups[""]
    assert table["species"].values.tolist() == ["Acer", "Nyssa"]
    assert table.sizes["covariate"] == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": {"speceis": "kind"}}, "names 'speceis'.*mean 'species'"),
        ({"columns": {"old_survivd": "tags"}}, "names 'old_survivd'.*mean 'old_survived'"),
        ({"columns": {"species": "knid"}}, "species = 'knid', but no table.*mean 'kind'"),
        ({"columns": {"kind": "species"}}, "names 'kind'; expected one of species"),
        ({"codes": {"quadrats": {"B": "A"}}}, "'quadrats', which was not read.*mean 'quadrat'"),
    ],
)
def test_an_entry_that_matches_nothing_is_refused(read, options, message):
    with pytest.raises(InputError, match=message):
        read("kind,quadrat,year,old,new,tags", "Acer,A,1,2,0,", **options)


def test_an_unused_heading_that_may_be_the_species_is_named(read):
    header, advice = "essence,quadrat,year,old,new,light", "unused: essence. If one holds the species"
    with pytest.raises(InputError, match=f"other counts than on line 2.*{advice}"):
        read(header, "Acer,A,1,2,0,5", "Nyssa,A,1,1,3,5")
    apart = (header, "Acer,A,1,2,0,5", "Nyssa,B,1,1,3,5")
    assert advice in read(*apart).notes[0]
    assert advice not in " ".join(read(*apart, columns={"species": "essence"}).notes)


TAGGED = [
    "quadrat,tag,year,status,age,light",
    *("A,1,2001,alive,3,2", "A,2,2001,alive,0,4", "A,3,2001,alive,0,", "B,1,2001,,1,9"),
    *("A,01,2002,alive,,5", "A,2,2002,missing,,5", "A,3,2002,dead,,5", "A,4,2002,alive,,5", "B,1,2002,D,,9"),
    *("A,2,2003,alive,,6", "A,4,2003,alive,,6", "A,5,2003,alive,1,6", "B,,2003,,,9"),
]
COUNTED = [
    "quadrat,year,old,new,old_survived,new_survived,light",
    *("A,2001,1,2,,,3", "A,2002,2,1,1,1,5", "A,2003,3,0,1,1,6"),
    *("B,2001,1,0,,,9", "B,2002,0,0,0,0,9", "B,2003,0,0,0,0,9"),
]


def test_a_list_of_tagged_seedlings_gives_counts_with_their_fates(read):
    reading = read(*TAGGED)
    assert_same(reading, read(*COUNTED))
    assert (reading.counts["seedlings_tagged"], reading.notes) == (6, [])
    assert reading.counts["seedlings_recorded_dead_and_later_alive"] == 1


def test_without_ages_the_first_census_only_tells_who_is_old(read):
    reading = read("quadrat,tag,year", "A,1,2001", "A,1,2002", "A,2,2002", "A,2,2003")
    counts = "quadrat,year,old,new,old_survived,new_survived", "A,2002,1,1,0,1", "A,2003,1,0,0,1"
    assert_same(reading, read(*counts))
    assert "`age`" in reading.notes[0]


def test_a_quadrat_that_a_list_drops_is_noted_or_taken_as_empty(read):
    living = [line for line in TAGGED if not line.startswith(("B,1,2002", "B,,"))]
    assert 'unlisted = "zero"' in read(*living).notes[0]
    assert_same(read(*living, unlisted="zero"), read(*COUNTED))


@pytest.mark.parametrize(
    ("line", "message"),
    [("A,9,2003,eaten,,", "line 15, column status: found 'eaten'"), ("A,4,2003,dead,,6", "lines 12 and 15")],
)
def test_a_doubtful_row_of_a_list_is_named(read, line, message):
    with pytest.raises(InputError, match=message):
        read(*TAGGED, line)
