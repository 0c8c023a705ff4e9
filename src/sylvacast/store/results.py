"""A finished run, opened for reading."""

import hashlib
import re
from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd
import xarray as xr

from sylvacast.store.fit import Fit

FITTED = ("ok", "unconverged")
_LONGEST_STEP = 120  # bytes; file systems allow 255


def group_name(name: str) -> str:
    """The name of a fit or taxon as one safe step of a store path: a space becomes `_`."""
    escaped = re.sub(r"[^\w -]", lambda found: f"~{ord(found[0]):x}", name).replace(" ", "_")
    if len(whole := escaped.encode()) > _LONGEST_STEP:
        digest = hashlib.sha256(whole).hexdigest()[:16]
        escaped = f"{whole[: _LONGEST_STEP - 17].decode(errors='ignore')}~{digest}"
    return f"~{escaped}" if escaped.startswith("__") or not escaped else escaped


@dataclass(frozen=True, repr=False)
class Results:
    """The stores of a run, opened lazily, and its tables by name, such as "fits".

    `url` is their folder. An array that a later run has changed there raises `RunStopped` when it is read.
    """

    title: str
    inputs: xr.DataTree
    posterior: xr.DataTree
    projection: xr.DataTree | None
    tables: Mapping[str, pd.DataFrame]
    analysis: xr.DataTree | None = None
    url: str = ""

    def __repr__(self) -> str:
        fits = self.tables["fits"][["fit", "taxon", "status"]].to_string(index=False)
        return f"{self.title}\n{fits}\nTables: {', '.join(self.tables)}"

    def fitted(self, fit: str) -> dict[str, xr.DataTree]:
        """The stored groups of each taxon of `fit` that has draws, converged or not, in the run's order."""
        fits = self.tables["fits"]
        taxa = fits.loc[(fits["fit"] == fit) & fits["status"].isin(FITTED), "taxon"]
        return {taxon: self.posterior.children[group_name(fit)].children[group_name(taxon)] for taxon in taxa}

    def fit(self, name: str = "ipm") -> Fit:
        """The fit of one `[fit]` table, which `sylvacast.project` can apply to any inventory."""
        return Fit.among(self.current().posterior, name)

    def current(self) -> "Results":
        """These results in today's format. Those of an earlier release override this."""
        return self

    def analysed(self, analysis: str, fit: str, taxon: str = "") -> xr.DataTree | None:
        """The groups of an analysis of one taxon, or of all together. Table "analyses" says why if None."""
        node = self.analysis
        for step in filter(None, [analysis, fit, taxon]):
            node = None if node is None else node.children.get(group_name(step))
        return node
