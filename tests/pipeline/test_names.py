"""Whatever users call things, the names stay text and inside the output folder."""

import csv
import json

import pandas as pd

import sylvacast

TITLE, FIT, SCENARIO = "<b class=planted>{{ 7 * 7 }}</b>", "../../up {env(HOME)}" + "森" * 150, "=1+1/.."
GENUS, REGION = "@[/bold]/..", "-2+3 <b class=planted>"


def test_odd_names_survive_a_whole_run(pipeline, tmp_path, scheduler):
    fit = "model = 'ipm'\nmethod = 'pseudo'\ntaxa = [316]\ndraws = 10\nchains = 1\n"
    scenarios = f"scenarios.'{SCENARIO}'.precip_times = 0.9"
    file = pipeline(f"[fit.'{FIT}']\n{fit}[project]\nuntil = 2026\n{scenarios}")
    file.write_text(f"title = '{TITLE}'\n{file.read_text('utf-8')}", "utf-8")
    species, regions = file.parent / "fia/REF_SPECIES.csv", file.parent / "regions.geojson"
    pd.read_csv(species).replace("Acer", GENUS).to_csv(species, index=False)
    shapes = json.loads(regions.read_text())
    shapes["features"][0]["properties"]["NAME"] = REGION
    regions.write_text(json.dumps(shapes))

    out = tmp_path / "a/b/out"
    results = sylvacast.run(file, out, scheduler=scheduler)
    assert list((tmp_path / "a").iterdir()) == [out.parent]
    assert list(out.parent.iterdir()) == [out]
    assert results.title == TITLE
    assert list(results.fitted(FIT)) == [f"{GENUS} rubrum"]
    assert {SCENARIO, REGION} <= set(results.tables["projection"][["scenario", "region"]].stack())
    for table in (out / "tables").iterdir():
        cells = {cell for row in csv.reader(table.read_text("utf-8").splitlines()) for cell in row}
        assert not [cell for cell in cells if cell.startswith(("=", "@", "+", REGION))]
    page = (out / "report.html").read_text("utf-8")
    assert "{{ 7 * 7 }}" in page
    assert "<b class=planted>" not in page
    assert "{env(" not in (out / "catalog.yaml").read_text("utf-8")
