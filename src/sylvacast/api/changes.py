"""How an inventory's stock has changed."""

from collections.abc import Sequence

import pandas as pd

from sylvacast.api.inventories import By, Where, allometry_of, named_taxa, with_domains
from sylvacast.estimation.budget import budget_tables
from sylvacast.estimation.history import history_tables
from sylvacast.inventory import Inventory


def history(
    inventory: Inventory, *, by: By = (), where: Where | None = None, taxa: Sequence[str | int] = ()
) -> pd.DataFrame:
    """The estimates of `estimate`, for each of FIA's evaluations, or else as of several years.

    It takes the arguments of `estimate`.

    Returns
    -------
    pandas.DataFrame
        The columns of `history.csv`. The rows of the current evaluation, or the last year, are `estimate`'s.

    Examples
    --------
    >>> import pandas as pd
    >>> import sylvacast as sc
    >>> trees = pd.DataFrame(
    ...     {"plot": "A", "tree": [1, 1, 2], "year": [2014, 2024, 2024], "diameter_cm": [21.5, 24.0, 13.1]}
    ... ).assign(species="Acer rubrum")
    >>> design = [{"from_cm": 10, "area_m2": 400}]
    >>> stand = sc.read_inventory(inventory={"path": {"trees": trees}, "design": design})
    >>> sc.history(stand).query("measure == 'trees_per_ha'")[["year", "estimate"]].to_numpy().tolist()
    [[2014.0, 25.0], [2024.0, 50.0]]
    """
    inventory, domains = with_domains(inventory, by, where)
    return history_tables(inventory, allometry_of(inventory), named_taxa(inventory, taxa), domains)["history"]


def observed_budget(
    inventory: Inventory, *, by: By = (), where: Where | None = None, taxa: Sequence[str | int] = ()
) -> pd.DataFrame:
    """Yearly growth, ingrowth, mortality, harvest and change of land use, from the latest remeasurements.

    Losses are negative, and the five components sum to the change. Under FIA's design, `biomass_t`,
    `carbon_t` and `roots_t` are of trees of 12.7 cm and up, as FIA reports them. `live_biomass_t` and its
    like include the saplings.

    It takes the arguments of `estimate`.

    Returns
    -------
    pandas.DataFrame
        The columns of `observed_budget.csv`. It has no rows if no forest was remeasured.

    Examples
    --------
    >>> import pandas as pd
    >>> import sylvacast as sc
    >>> trees = pd.DataFrame(
    ...     {"plot": "A", "tree": [1, 1, 2], "year": [2014, 2024, 2024], "diameter_cm": [21.5, 24.0, 13.1]}
    ... ).assign(species="Acer rubrum")
    >>> design = [{"from_cm": 10, "area_m2": 400}]
    >>> stand = sc.read_inventory(inventory={"path": {"trees": trees}, "design": design})
    >>> budget = sc.observed_budget(stand).query("measure == 'trees_per_ha'")
    >>> budget.set_index("component")["estimate"].round(1).to_dict()
    {'growth': 0.0, 'ingrowth': 2.5, 'mortality': 0.0, 'harvest': 0.0, 'land_use': 0.0}
    """
    inventory, domains = with_domains(inventory, by, where)
    domains.check(inventory)
    tables = budget_tables(inventory, allometry_of(inventory), named_taxa(inventory, taxa), domains)
    return tables["observed_budget"]
