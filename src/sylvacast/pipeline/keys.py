"""Keys, which name saved work by all that decides it. Work is reused only under the same key."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import xarray as xr

from sylvacast.models.base import FitOptions
from sylvacast.models.job import Job
from sylvacast.models.registry import model_named
from sylvacast.store import datatrees


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]


def fingerprints(url: str) -> dict[str, str]:
    """A digest of each variable of a store, by its path."""
    return {
        f"{node.path[1:]}/{name}": datatrees.fingerprint(variable) + variable.attrs.get("column", "")
        for node in datatrees.open_tree(url).subtree
        for name, variable in node.to_dataset(inherit=False).variables.items()
    }


def is_read(path: str, options: FitOptions) -> bool:
    """Whether a fit reads this variable of the inputs."""
    model = model_named(options.model)
    return model.reads(path, options) if model.reads else path.partition("/")[0] in model.inputs


def visible(inputs: xr.DataTree, options: FitOptions) -> xr.DataTree:
    """The inputs that enter a fit's key. It is shown no others, so that its key cannot miss any."""
    groups = {}
    for node in inputs.subtree:
        group = node.to_dataset(inherit=False)
        if is_read(f"{node.path[1:]}/", options) or any(
            is_read(f"{node.path[1:]}/{n}", options) for n in group
        ):
            hidden = [name for name in group.variables if not is_read(f"{node.path[1:]}/{name}", options)]
            groups[node.path] = group.drop_vars(hidden)
    return xr.DataTree.from_dict(groups)


def own_options(options: FitOptions) -> FitOptions:
    """`options` without the choice of taxa, on which no taxon's fit depends."""
    return options.model_copy(update={"taxa": None, "top": None})


@dataclass(frozen=True)
class Keys:
    seed: int
    fingerprints: Mapping[str, str]

    def of_inputs(self, options: FitOptions) -> str:
        return digest({path: each for path, each in self.fingerprints.items() if is_read(path, options)})

    def of_groups(self, groups: Iterable[str]) -> str:
        """A digest of these groups of the inputs, with all below them."""
        starts = tuple(f"{group}/" for group in groups)
        return digest({path: each for path, each in self.fingerprints.items() if path.startswith(starts)})

    def of_job(self, job: Job) -> str:
        if job.source is not None:
            stored = [
                datatrees.fingerprint(each) for node in job.source.subtree for each in node.variables.values()
            ]
            return digest(
                datatrees.FORMAT_VERSION, job.fit, job.taxon.name, job.source.attrs["options"], stored
            )
        return digest(
            datatrees.FORMAT_VERSION,
            model_named(job.options.model).version,
            self.seed,
            self.of_inputs(job.options),
            own_options(job.options).model_dump(mode="json"),
            [job.undated.fit, job.taxon.name, list(map(str, job.taxon.members)), job.taxon.part, job.cutoff],
            [self.of_job(earlier) for earlier in job.after],
        )
