"""Domains are shown, and may be chosen, by the names of their codes."""

import pytest
from fia_files import Fiadb

import sylvacast as sc


def two_owners(folder, states=(44,)):
    fia = Fiadb()
    for state in states:
        for plot, (owner, slope) in enumerate([(40, "5.0"), (30, "5"), (40, None)]):
            fia.tree(fia.visit(plot, STATECD=state, COUNTYCD=3), 9.0 + plot)
            fia.tables["COND"][-1].update(OWNGRPCD=owner, FORTYPCD=503, SLOPE=slope)
    return sc.read_inventory(fia=fia.write(folder, prefix=""))


def names(stock):
    return dict(zip(stock["domain"], stock["domain_name"], strict=True))


def test_codes_are_named_and_other_values_keep_their_labels(tmp_path):
    stock = sc.estimate(two_owners(tmp_path), by=["COUNTYCD", ["OWNGRPCD", "FORTYPCD"], "SLOPE"])
    assert stock.columns[-1] == "domain_name"
    assert names(stock) == {
        "all": "all",
        "COUNTYCD=3": "Kent",
        "OWNGRPCD=30&FORTYPCD=503": "State and local government & White oak / red oak / hickory",
        "OWNGRPCD=40&FORTYPCD=503": "Private & White oak / red oak / hickory",
        "SLOPE=5": "SLOPE=5",
        "SLOPE=unknown": "SLOPE=unknown",
    }


def test_counties_of_several_states_are_named_with_their_states(tmp_path):
    stock = sc.estimate(two_owners(tmp_path, (9, 44)), by="COUNTYCD")
    assert list(names(stock).values()) == ["all", "Hartford, Connecticut", "Kent, Rhode Island"]


def test_where_takes_a_name_or_a_number_in_any_form(tmp_path):
    inventory = two_owners(tmp_path)
    by_code = sc.estimate(inventory, where={"OWNGRPCD": 40})
    assert not by_code.equals(sc.estimate(inventory))
    for value in "private", 40.0, "40.0":
        assert sc.estimate(inventory, where={"OWNGRPCD": value}).equals(by_code)
    assert sc.estimate(inventory, where={"OWNGRPCD": [10, 40]}).equals(by_code)
    with pytest.raises(sc.InputError, match="no forest has OWNGRPCD = '41'"):
        sc.estimate(inventory, where={"OWNGRPCD": [40, 41]})
    with pytest.raises(sc.InputError, match=r"'Privat'.*Private.*40 \(Private\)"):
        sc.estimate(inventory, where={"OWNGRPCD": "Privat"})
