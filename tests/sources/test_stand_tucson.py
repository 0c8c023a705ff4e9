import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sylvacast.errors import InputError
from sylvacast.sources.stand.tucson import read_tucson

PLAIN = """\
0101A   1987   120     0   305
0101A   1990   999   -99    41   999
LONGNAME1998   999  1500
LONGNAME2000 -9999
"""
WIDTHS = {
    ("0101A", 1987): 1.2,
    ("0101A", 1988): 0,
    ("0101A", 1989): 3.05,
    ("0101A", 1992): 0.41,
    ("LONGNAME", 1998): 0.999,
    ("LONGNAME", 1999): 1.5,
}
HEADER = """\
BEAR   1 Bear Creek, upper slope                             PSME
BEAR   2 Colorado     Douglas fir  2400M  3950-10530    __    1987 1999
BEAR   3 Forest survey
"""


@pytest.fixture(scope="module")
def widths(tmp_path_factory):
    file = tmp_path_factory.mktemp("tucson") / "site.rwl"

    def read(text):
        file.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_tucson(str(file)).dropna().set_index(["core", "year"])["width_mm"].to_dict()

    return read


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        HEADER + PLAIN,
        HEADER + PLAIN.replace("LONGNAME1998", HEADER + "LONGNAME1998"),
        "# measured 2001\n" + PLAIN.replace("305\n", "305  # knot\n\n"),
        PLAIN.replace("\n", "   \r\r\n") + "\x1a",
        PLAIN.replace("   -99", "     ."),
        PLAIN.replace("   -99", "      "),
        PLAIN.replace("41   999", "41   999     0     0").replace("-9999", "-9999 -9999"),
        PLAIN.replace("1500\nLONGNAME2000", "1500"),
        *(
            "".join(f"{line[:8].strip()}{gap}{gap.join(line[8:].split())}\n" for line in PLAIN.splitlines())
            for gap in " \t"
        ),
        PLAIN.encode("utf-8-sig"),
    ],
)
def test_every_form_gives_the_same_widths(widths, text):
    assert widths(text) == WIDTHS


def test_an_eleventh_field_a_remark_and_years_before_the_era(widths):
    decade = "   100" * 10
    found = widths(f"OLDPINE-1010{decade}  note\nOLDPINE-1000{decade}   999\n")
    assert found == {("OLDPINE", year): 1 for year in range(-1010, -990)}


def test_a_spaced_row_that_fits_the_fixed_columns_by_chance_is_still_spaced(widths):
    assert widths("ABC 1990 100 -9999\n") == {("ABC", 1990): 0.1}


def test_one_name_in_two_blocks_leaves_a_gap_or_is_refused_where_they_overlap(widths):
    assert widths(PLAIN + "0101A   1995   250 -9999\n") == WIDTHS | {("0101A", 1995): 0.25}
    with pytest.raises(InputError, match=r"site.rwl, lines 1 and 5: .*'0101A' for 1989"):
        widths(PLAIN + "0101A   1989   250 -9999\n")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("LONGNAME2000 -9999\n", "", r"line 3: series 'LONGNAME' stops without an end marker"),
        ("   120", "   1.2", r"line 1: found '0101A .*; expected a name, a year"),
        ("1987", "I987", r"line 1: found '0101A"),
        ("    41", "    4l", r"line 2: found"),
        (PLAIN, HEADER, "found no ring widths"),
        (PLAIN, "x" * 5000, "line 1: found no Tucson text"),
    ],
)
def test_damage_is_named(widths, old, new, message):
    with pytest.raises(InputError, match=message):
        widths(PLAIN.replace(old, new))


SERIES = st.tuples(
    st.integers(-900, 2000),
    st.sampled_from([100, 1000]),
    st.lists(st.integers(0, 2000), min_size=1, max_size=25),
)


@settings(max_examples=100)
@given(st.dictionaries(st.text("AZaz0189", min_size=1, max_size=8), SERIES, min_size=1, max_size=4))
def test_any_series_reads_back(widths, cores):
    text, expected = "", {}
    for name, (first, per_mm, values) in cores.items():
        marker = 999 if per_mm == 100 else -9999
        for year, value in enumerate([*values, marker], first):
            text += f"\n{name:<8}{year:>4}" * (year == first or year % 10 == 0) + f"{value:>6}"
            if value != marker:
                expected[name, year] = value / per_mm
    assert widths(text) == expected


def test_a_mangled_file_is_refused_or_keeps_what_the_damage_did_not_touch(widths):
    rng, refused = np.random.default_rng(0), 0
    start = len(HEADER) + PLAIN.index("LONGNAME")
    for _ in range(400):
        data = bytearray((HEADER + PLAIN).encode())
        at = rng.integers(len(data))
        junk = rng.choice(list(b"0199- \t\n\r.#x\0\xff\xc3"), rng.integers(4))
        data[at : at + rng.integers(4)] = junk.tolist()
        try:
            found = widths(bytes(data))
        except InputError as error:
            assert "site.rwl" in str(error)
            refused += 1
        else:
            assert min(found.values()) >= 0
            assert at < start or all(found[key] == WIDTHS[key] for key in WIDTHS if key[0] == "0101A")
    assert 50 < refused < 350


def read_all(folder):
    return pd.concat(read_tucson(str(file)) for file in sorted(folder.glob("*.rwl")))


def test_harvard_s_two_sets_of_files_agree_with_its_table(real_data):
    folder = real_data / "stands/harvard_lyford"
    table = pd.read_csv(folder / "cores.csv.gz").set_index(["core", "year"])["width_mm"].sort_index()
    fine, coarse = (read_all(folder / "source" / name) for name in ("rwl_original", "rwl"))
    coarse["core"] = coarse["core"].str[:3] + coarse["core"].str[4:]
    fine, coarse = (rings.set_index(["core", "year"])["width_mm"] for rings in (fine, coarse))
    assert fine.to_dict() == table.to_dict()
    assert len(coarse) == len(table) + 12
    np.testing.assert_allclose(coarse.reindex(table.index), table, atol=0.00501)


def test_scbi_s_files_agree_with_its_table(real_data):
    wide = pd.read_csv(real_data / "stands/scbi/all_core_chronologies.csv.gz", dtype={"coreID": str})
    table = wide.set_index("coreID").iloc[:, 3:].rename(columns=int).stack().dropna()
    rings = read_all(real_data / "stands/scbi/rwl")
    assert len(rings) == 59_550
    assert rings.set_index(["core", "year"])["width_mm"].to_dict() == table.to_dict()
