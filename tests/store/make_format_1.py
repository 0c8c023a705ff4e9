"""How `format_1.zip` was made: a small run of release 0.1.0, without its report and saved work.

The zip stands for what users have stored, so it is never made again by later code. It holds one tar
archive, in which 2,000 small files compress far better than one by one.

    git worktree add ../released 88205a2
    PYTHONPATH=../released/src python tests/store/make_format_1.py NEW_FOLDER
"""

import io
import sys
import tarfile
import zipfile
from pathlib import Path

from distributed import LocalCluster

import sylvacast
from sylvacast.models.ipm.pseudo import problem as pseudo
from sylvacast.models.ipm.remeasured import asymptotics, forecaster
from sylvacast.models.seedlings import problem as seedlings

# The pipeline has no key for these numbers of draws, which would fill 5 MB.
forecaster.__kwdefaults__["draws"] = asymptotics.DRAWS = pseudo._PRIOR_DRAWS = seedlings._PRIOR_DRAWS = 20

PIPELINE = """\
title = "A run of release 0.1.0"

[inputs]
fia = "fia"
climate = { path = "prism", credit = "Simulated data. Only the Coweeta seedling counts are real." }
regions = { path = "regions.geojson", name = "NAME" }
seedlings = "coweeta_acer_rubrum.csv"

[fit.ipm]
taxa = ["Abies balsamea", "Acer rubrum"]
bins = 2
chains = 2
draws = 10

[fit.pseudo]
model = "ipm"
method = "pseudo"
taxa = ["Acer rubrum"]
bins = 2
chains = 2
draws = 10

[fit.seedlings]
chains = 2
draws = 10

[project]
until = 2026

[project.scenarios.warmer]
winter_temp_add = 3.0

[hindcast]
cutoff = 2019
"""


def make(folder: Path) -> None:
    sylvacast.simulate(folder, plots=60)
    (folder / "pipeline.toml").write_text(PIPELINE)
    # The worker shares this process, and so the numbers of draws above.
    loopback = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **loopback) as cluster:
        sylvacast.run(folder / "pipeline.toml", folder / "out", scheduler=cluster.scheduler_address)
    pack(folder)


def pack(folder: Path) -> None:
    """The stores name their inputs' paths, which are cut down to the files' names."""
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as tar:
        for path in sorted((folder / "out").rglob("*")):
            name = path.relative_to(folder / "out")
            if path.is_file() and name.parts[0] not in (".work", "report.html"):
                content = path.read_bytes().replace(f"{folder}/".encode(), b"")
                member = tarfile.TarInfo(name.as_posix())
                member.size = len(content)
                tar.addfile(member, io.BytesIO(content))
    with zipfile.ZipFile(folder / "format_1.zip", "w", zipfile.ZIP_LZMA) as archive:
        archive.writestr("out.tar", packed.getvalue())


if __name__ == "__main__":
    make(Path(sys.argv[1]).resolve())
