"""The stored conditions, and the further columns that a caller names."""

import pytest
from fia_files import Fiadb

from sylvacast.errors import InputError
from sylvacast.pipeline.reading import Readers
from sylvacast.sources.fia import FiaInput


def two_plots(state=44):
    fia = Fiadb()
    mixed = fia.visit(2, conditions=[(2, 0.25), (1, 0.5), (1, 0.25)], STATECD=state, ECOSUBCD="221Ag")
    whole = fia.visit(1, STATECD=state)
    fia.visit(3, conditions=[(5, 1.0)], STATECD=state)
    fia.tree(mixed, 8.0, CONDID=3)
    fia.tree(whole, 9.0, CONDID=None)
    for row, owner in zip(fia.tables["COND"], [None, 40, 30, 10, None], strict=True):
        row.update(OWNGRPCD=owner, HABTYPCD1=owner and f"0{owner}", ECOSUBCD="not this one")
    return fia


def test_each_tree_points_to_its_condition(tmp_path):
    groups = two_plots().read(tmp_path, further=["ECOSUBCD", "habtypcd1", "OWNGRPCD"]).groups
    assert groups["conditions"].to_dataframe().to_dict("list") == {
        "visit_index": [0, 1, 1, 1],
        "forest": [True, False, True, True],
        "share": [1, 0.25, 0.5, 0.25],
        "macroplot": [False] * 4,
        "CONDID": [1, 1, 2, 3],
        "OWNGRPCD": [10, -1, 40, 30],
        "habtypcd1": ["010", "", "040", "030"],
    }
    assert groups["trees"].condition_index.values.tolist() == [0, 3]
    assert groups["plots"].ECOSUBCD.values.tolist() == ["", "221Ag"]


def test_without_cond_each_visit_is_one_condition(tmp_path):
    groups = two_plots().read(tmp_path, without=["COND"]).groups
    assert groups["conditions"].share.values.tolist() == [1, 1]
    assert groups["trees"].condition_index.values.tolist() == [0, 1]


def test_an_unknown_column_is_refused_with_the_choices(tmp_path):
    with pytest.raises(InputError, match=r"'OWNGRP' .* Did you mean 'OWNGRPCD'.*PLOT has: .*COND has: "):
        two_plots().read(tmp_path, further=["OWNGRP"])


def test_states_read_apart_keep_their_conditions(tmp_path):
    two_plots(9).write(tmp_path, prefix="CT_", without=["OWNGRPCD"])
    two_plots(44).write(tmp_path)
    groups = Readers().fia(FiaInput(path=str(tmp_path)), []).groups
    assert groups["conditions"].OWNGRPCD.values.tolist() == [-1, -1, -1, -1, 10, -1, 40, 30]
    assert groups["conditions"].visit_index.values.tolist() == [0, 1, 1, 1, 2, 3, 3, 3]
    assert groups["trees"].condition_index.values.tolist() == [0, 3, 4, 7]
