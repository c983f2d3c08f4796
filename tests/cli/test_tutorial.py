"""The tutorial's commands are run, and must print what it shows."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import numpy as np
import polars as pl

ROOT = Path(__file__).parents[2]
DATA = ROOT / "sample_data" / "public_use.csv"


def test_the_tutorial(impvar):
    Path("sample_data").symlink_to(DATA.parent)
    blocks = re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs" / "tutorial.md").read_text(), re.DOTALL)
    for language, text in blocks:
        if language == "toml":
            Path("income.toml").write_text(text)
            continue
        for step in text.splitlines() if language == "sh" else re.split(r"^\$ ", text, flags=re.M)[1:]:
            command, _, shown = step.partition("\n")
            program, *arguments = shlex.split(command)
            if program == "cat":
                assert Path(*arguments).read_text() == shown
                continue
            finished = impvar(*arguments)
            assert (finished.code, "warning:" in finished.err) == (0, False)
            assert finished.out.split() == shown.split()

    medians = pl.read_csv("medians.csv").drop_nulls("TENURE")
    assert medians["TENURE"].to_list() == [1, 2, 3]
    for tenure, median in medians.select("TENURE", "estimate").rows():
        rows = pl.read_csv(DATA).filter(TENURE=tenure)
        assert median == np.quantile(rows["INCOME"], 0.5, weights=rows["HWT"], method="inverted_cdf")


def test_the_tutorials_file_comes_from_its_generator(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["generate_public_use.py", str(tmp_path)])
    runpy.run_path(str(DATA.with_name("generate_public_use.py")), run_name="__main__")
    assert (tmp_path / DATA.name).read_bytes() == DATA.read_bytes()
