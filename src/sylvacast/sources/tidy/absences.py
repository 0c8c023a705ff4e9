"""Living trees that the next visit of their plot does not list.

They are censored. With `absent = "dead"` they died, unless a later visit finds them alive. A visit that finds
none of ten or more censored trees starts the plot afresh, and has no recruits. If `absent` is not set, the
table is refused in these cases:

- Three or more vanish, and no tree is recorded dead or cut.
- Ten or more vanish, and they outnumber the dead and cut, or are over 5% of the living.
- Ten or more vanish in one year, and they are over 20% of those due then and 5% of all the dead and cut.
"""

import numpy as np
import pandas as pd

from sylvacast.errors import InputError
from sylvacast.sources.tidy.histories import follows
from sylvacast.sources.tidy.tables import Tables
from sylvacast.store.variables.inventory import Status

_FEW, _MANY = 3, 10  # trees
_MOST_SHARE, _MOST_SHARE_OF_A_YEAR = 0.05, 0.2


def settle_absences(
    stems: pd.DataFrame, last_alive: pd.Series, visits: pd.DataFrame, tables: Tables
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The records and visits, once absent trees are censored or dead.

    `last_alive` is each stem's last visit alive, at any size.
    """
    revisited = np.append(visits["previous"].to_numpy()[1:] >= 0, False)
    due = (stems["status"] == Status.ALIVE) & revisited[stems["visit"]]
    absent = due & ~((stems["stem"].diff(-1) == 0) & (stems["visit"].diff(-1) == -1))
    died = absent & (tables.options.absent == "dead")
    died[died] = stems["stem"][died].map(last_alive) == stems["visit"][died]
    tables.counts["deaths_of_absent_trees"] += int(died.sum())
    sentence = "Living trees that have no record at the next visit are censored, and are not deaths."
    tables.flag("tree_records_censored_absent", stems["line"][absent & ~died], sentence)
    if tables.options.absent is None:
        _refuse_many(stems, due, absent, visits, tables)
    if tables.options.absent != "dead":
        return stems, _unlink_replaced(stems["visit"][due], absent[due], visits, tables)
    blank = dict.fromkeys(("diameter_cm", "height_m", "per_ha"), np.nan)
    deaths = stems[died].assign(visit=stems["visit"][died] + 1, status=int(Status.DEAD), **blank)
    stems = stems[~(died.shift(fill_value=False) & follows(stems))]  # a death that was recorded late
    return pd.concat([stems, deaths]).sort_values(["stem", "visit"], ignore_index=True), visits


def _refuse_many(
    stems: pd.DataFrame, due: pd.Series, absent: pd.Series, visits: pd.DataFrame, tables: Tables
) -> None:
    year = visits["year"].shift(-1).to_numpy()[stems["visit"]]
    by_year = absent[due].groupby(year[due]).agg(["sum", "mean", "size"])
    bad_years = by_year[(by_year["sum"] >= _MANY) & (by_year["mean"] > _MOST_SHARE_OF_A_YEAR)]
    ended = stems["status"].isin([Status.DEAD, Status.CUT]).sum()
    if absent.sum() >= _FEW and not ended:
        lost, of, cause = absent, due, "No tree is recorded dead. Does the table list only the living?"
    elif absent.sum() >= _MANY and absent.sum() > min(_MOST_SHARE * due.sum(), ended):
        lost, of, cause = absent, due, "Was the table cut short or filtered?"
    elif len(bad_years) and bad_years["sum"].max() > ended * _MOST_SHARE:
        worst = bad_years["sum"].idxmax()
        lost, of = absent & (year == worst), due & (year == worst)
        cause = f"Were the records of {worst:g} cut short or filtered?"
    else:
        return
    row = stems[lost].iloc[0]
    raise InputError(
        f"{tables.files['trees']}, line {row['line']}: tree {row['tree']} of plot {row['plot']} is alive in "
        f"{row['year']}, and has no record at the visit of {year[lost][0]:g}. This holds for {lost.sum():,} "
        f'of {of.sum():,} living trees. {cause} If they died, set absent = "dead" on this input; if their '
        'fate is not known, absent = "unknown".'
    )


def _unlink_replaced(
    visit: pd.Series, absent: pd.Series, visits: pd.DataFrame, tables: Tables
) -> pd.DataFrame:
    """A visit that finds none of many trees was on other ground or tagged them afresh, so has no recruits."""
    tally = absent.groupby(visit).agg(["all", "size"])
    replaced = visits.index.isin(tally.index[tally["all"] & (tally["size"] >= _MANY)] + 1)
    tables.counts["visits_unlinked_no_tree_in_common"] += int(replaced.sum())
    return visits.assign(previous=visits["previous"].mask(replaced, -1))
