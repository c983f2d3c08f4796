from dataclasses import dataclass

import pytest
from hypothesis import HealthCheck, settings

from impvar_cli.algebra import matrices
from impvar_cli.cli.main import run

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@dataclass
class Finished:
    code: int
    out: str
    err: str


@pytest.fixture
def impvar(capsysbinary, tmp_path, monkeypatch):
    """Run the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("IMPVAR_TRACEBACK", "1")

    def call(*arguments):
        code = run([str(argument) for argument in arguments])
        out, err = capsysbinary.readouterr()
        return Finished(code, out.decode(), err.decode())

    return call


@pytest.fixture(params=["dense", "sparse"])
def storage(request, monkeypatch):
    """Small samples take the code paths of large ones too."""
    if request.param == "sparse":
        monkeypatch.setattr(matrices, "DENSE_CELLS", 0)
