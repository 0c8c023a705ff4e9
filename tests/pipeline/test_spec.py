"""The pipeline file as people save it, and its limits."""

import pytest

from sylvacast.errors import InputError
from sylvacast.pipeline.spec import load

CLEAN = 'title = "Forêt"\n[inputs]\nfia = "fia"\nclimate = "a b"\n[fit.ipm]\ntaxa = ["Acer"]\n'
PROJECT = CLEAN + "[project]\nuntil = 2050\n"


def test_a_file_that_is_not_utf_8_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"line 2: found bytes that are not UTF-8"):
        loaded(tmp_path, "seed = 1\ntitle = 'Forêt'".encode("cp1252"))


def loaded(tmp_path, content):
    (tmp_path / "p.toml").write_bytes(content.encode() if isinstance(content, str) else content)
    return load(tmp_path / "p.toml")


UNTIDY = {
    "byte order mark": CLEAN.encode("utf-8-sig"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no-break spaces": CLEAN.replace(" = ", "\xa0=\xa0"),
    "one name for a list": CLEAN.replace('["Acer"]', '"Acer"'),
}


@pytest.mark.parametrize("content", UNTIDY.values(), ids=UNTIDY)
def test_an_untidy_pipeline_equals_the_clean_one(tmp_path, content):
    assert loaded(tmp_path, content) == loaded(tmp_path, CLEAN)


WRONG = {
    "line 3.*Use straight quotes. The line is: fia = “fia”": CLEAN.replace('"fia"', "“fia”"),
    "line 3.*Windows path": CLEAN.replace('"fia"', r'"C:\Users\fia"'),
    "inputs.fia.path: .*Windows path": CLEAN.replace('"fia"', r'"data\trees"'),
    "Put text in quotes": CLEAN.replace('"fia"', "data/fia"),
    "inputs.fia.path: found empty text": CLEAN.replace('"fia"', '""'),
    "cannot be followed": CLEAN.replace('"fia"', '"~no-such-user/fia"'),
    "decimal point": PROJECT + "scenarios.a.precip_times = 0,9",
    "lower case": CLEAN + "by_bin = True",
    "`key = value`": CLEAN + "chains: 2",
    "fit.ipm.chains: found '2'.*without quotes": CLEAN + 'chains = "2"',
    "Did you mean 'chains'": CLEAN + "Chains = 2",
    "each name once": CLEAN + "variables = ['a', 'a']",
    "differ only in case or spacing": PROJECT + "scenarios.'a b' = {}\nscenarios.A_b = {}",
    "larger than 1,048,576 bytes": CLEAN + "#" * 2**20,
    "over 30 parts": "a." * 100_000 + "a = 1",
    "not valid TOML: maximum recursion": "a = " + "[" * 100_000,
    "not valid TOML: Exceeds the limit": "seed = " + "9" * 5000,
    "seed: found 9223372036854775808": f"seed = {2**63}\n" + CLEAN,
    "title: .*at most 500": CLEAN.replace("Forêt", "x" * 501),
    "fit.ipm.taxa.0: .*at most 200": CLEAN.replace("Acer", "x" * 201),
    "fit: .*at most 1000": CLEAN + "".join(f"[fit.f{n}]\nmodel = 'ipm'\n" for n in range(1000)),
    "draws: .*100000": CLEAN + "draws = 100_001",
    "11 chains of 100,000 draws": CLEAN + "draws = 100_000\nchains = 11",
    "160,000 bins": CLEAN + "bins = 20\nvariables = ['a', 'b', 'c', 'd']",
    "until: .*2300": PROJECT.replace("2050", "20500"),
    "scenarios: .*at most 50": PROJECT + "".join(f"scenarios.s{n} = {{}}\n" for n in range(51)),
}


@pytest.mark.parametrize(("message", "content"), WRONG.items(), ids=WRONG)
def test_a_wrong_or_oversized_pipeline_is_explained_in_one_short_line(tmp_path, message, content):
    with pytest.raises(InputError, match=f"p.toml: .*{message}") as refusal:
        loaded(tmp_path, content)
    assert "\n" not in str(refusal.value)
    assert len(str(refusal.value)) < 500
