"""The manual's examples, run on the demo."""

import re
import tomllib
from pathlib import Path
from textwrap import dedent
from unittest.mock import create_autospec

import pytest
import yaml

import sylvacast
from sylvacast.cli import _parser
from sylvacast.pipeline import spec

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
INPUTS = dict.fromkeys(("fia", "climate", "stand", "seedlings"), "data")


def examples(language):
    found = {
        page: re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL) for page in PAGES
    }
    return [pytest.param([*map(dedent, blocks)], id=page.name) for page, blocks in found.items() if blocks]


@pytest.mark.parametrize("blocks", examples("python"))
def test_python_runs(blocks, demo_folder, tmp_path, monkeypatch):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/demo").symlink_to(demo_folder)
    monkeypatch.chdir(tmp_path)
    for name in "demo", "download_fia", "download_prism":  # of these, only the arguments are checked
        monkeypatch.setitem(vars(sylvacast), name, create_autospec(getattr(sylvacast, name)))
    exec("\n".join(blocks), {})


@pytest.mark.parametrize("blocks", examples("toml"))
def test_pipelines_are_valid(blocks):
    for table in map(tomllib.loads, blocks):
        inputs = INPUTS | table.get("inputs", {})
        if "inventory" in inputs:
            del inputs["fia"]
        whole = {"fit": {"ipm": {}}} | table | {"inputs": inputs}
        spec.checked(whole, "the example", ".")


@pytest.mark.parametrize("blocks", examples("sh"))
def test_commands_exist(blocks):
    for line in "".join(blocks).replace("\\\n", "").splitlines():
        match line.partition("#")[0].split():
            case ["sylvacast", *arguments]:
                _parser().parse_args(arguments)
            case ["python", script, *_] if script.endswith(".py"):
                assert (ROOT / script).is_file()


def test_every_public_name_is_documented():
    page = (ROOT / "docs/api.md").read_text("utf-8")
    listed = re.findall(r"^::: sylvacast[\w.]*\.(\w+)$", page, re.MULTILINE)
    assert set(sylvacast.__all__) - set(listed) == set()
    figures = [
        each for each in vars(sylvacast.plot).values() if getattr(each, "__module__", "") == "sylvacast.plot"
    ]
    public = [getattr(sylvacast, name) for name in sylvacast.__all__]
    assert [each for each in [*public, *figures] if not each.__doc__] == []


def test_the_citation_names_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))["version"] == sylvacast.__version__
