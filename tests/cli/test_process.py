"""What only a real process shows: signals, pipes, terminals, threads and imports."""

import contextlib
import os
import pty
import signal
import subprocess
from pathlib import Path

import pytest

from tests.benchmarks.files import SPECS, make_sample, spec_text, with_replicates
from tests.reference.processes import BIN, finish, start
from tests.reference.samples import BUSINESS, SAMPLE_DATA


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_same_bytes_with_any_number_of_threads():
    make_sample(140_000, domains=30, items=3).write_csv("data.csv")
    cycles = '[{ method = "ratio", auxiliary = "payroll", residual = true }, { method = "hot-deck" }]'
    Path("spec.toml").write_text(spec_text(cycles, items=3))
    runs = []
    for threads in ("1", "7"):
        environment = dict.fromkeys(("POLARS_MAX_THREADS", "OPENBLAS_NUM_THREADS", "PYTHONHASHSEED"), threads)
        outputs = ("--imputed", "imputed.parquet", "--linearized", "units.csv", "-o", "report.json")
        finish(
            "variance",
            "data.csv",
            "--spec",
            "spec.toml",
            "--method",
            "all",
            *outputs,
            environment=environment,
        )
        runs.append([Path(name).read_bytes() for name in outputs[1::2]])
    assert runs[0] == runs[1]


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
def test_a_kill_while_writing_leaves_nothing(number):
    """The imputed file overfills the pipe, and so holds the process after it has written the report."""
    make_sample(20_000, classes=5).write_csv("data.csv")
    Path("spec.toml").write_text(spec_text())
    arguments = ("impute", "data.csv", "--spec", "spec.toml", "-q", "-o", "-", "--report", "report.csv")
    # A shell that runs the tests in the background makes them ignore SIGINT.
    with start(*arguments, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) as process:
        assert process.stdout.read(7) == "stratum"
        process.send_signal(number)
        _, err = process.communicate(timeout=60)
    assert process.returncode in (-number, 128 + number)
    assert "Traceback" not in err
    if hasattr(os, "O_TMPFILE") or number != signal.SIGKILL:
        assert sorted(path.name for path in Path().iterdir()) == ["data.csv", "spec.toml"]


def test_a_closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    failed = finish("variance", *BUSINESS, "--imputed", "imputed.csv", stdout=writer)
    os.close(writer)
    assert failed.returncode == 4
    assert failed.stderr.splitlines() == [
        "error: standard output: cannot be written (Broken pipe). The program that reads it has stopped."
    ]
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("arguments", "redirection", "code", "words"),
    [
        (("variance", *BUSINESS), ">&-", 4, "error: standard output: cannot be written"),
        (("--help",), ">&{gone}", 4, "error: standard output: cannot be written"),
        (("init", "-"), "<&-", 2, "error: standard input: cannot be read"),
        (("variance", *BUSINESS, "-v", "-o", "report.csv"), ">&- 2>&-", 0, ""),
        (("variance", "--unknown"), "2>&{gone}", 2, ""),
    ],
)
def test_a_closed_stream_is_no_bug(arguments, redirection, code, words):
    reader, gone = os.pipe()
    os.close(reader)
    command = ["bash", "-c", f'exec "$@" {redirection.format(gone=gone)}', "bash", BIN / "impvar", *arguments]
    finished = subprocess.run(command, capture_output=True, text=True, pass_fds=[gone])
    os.close(gone)
    assert (finished.returncode, finished.stdout) == (code, "")
    assert finished.stderr.startswith(words)
    assert len(finished.stderr.splitlines()) == bool(words)
    assert Path("report.csv").exists() == (code == 0)


def test_a_disk_that_fills_up():
    failed = finish("variance", *BUSINESS, "--imputed", "imputed.csv", "-o", "report.csv", limit="-f 20")
    assert failed.returncode == 4
    assert failed.stderr.startswith("error: imputed.csv: cannot be written")
    assert not list(Path().iterdir())


def test_help_loads_no_numerical_library():
    shown = finish("variance", "--help", environment={"PYTHONPROFILEIMPORTTIME": "1"})
    loaded = {line.split("|")[-1].strip() for line in shown.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"polars", "scipy", "numpy"}


def test_a_terminal_gets_a_table():
    screen, terminal = pty.openpty()
    with start("variance", *BUSINESS, stdout=terminal, environment={"TERM": "xterm", "COLUMNS": "80"}):
        os.close(terminal)
        shown = b""
        with contextlib.suppress(OSError):
            while chunk := os.read(screen, 4096):
                shown += chunk
    os.close(screen)
    assert b"\x1b[1mrevenue: total" in shown


def test_completion_offers_the_methods():
    typed = {
        "_IMPVAR_COMPLETE": "complete_bash",
        "COMP_WORDS": "impvar variance --method ja",
        "COMP_CWORD": "3",
    }
    assert finish(environment=typed).stdout.split() == ["jackknife", "jackknife-linearized"]


def test_the_batch_script():
    def run(data):
        command = ["sh", SAMPLE_DATA / "batch.sh", data, BUSINESS[2], "out"]
        environment = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
        return subprocess.run(command, env=environment, capture_output=True, text=True)

    assert run(BUSINESS[0]).stdout == "Published to out.\n"
    published = {path.name: path.read_bytes() for path in Path("out").iterdir()}
    assert set(published) == {"imputed.csv", "report.json"}
    Path("coded.csv").write_text(BUSINESS[0].read_text().replace(",9590247,", ",-9,"))
    assert run("coded.csv").returncode == 3
    assert {path.name: path.read_bytes() for path in Path("out").iterdir()} == published


def test_replicates_give_the_same_bytes_on_any_number_of_threads():
    with_replicates(make_sample(140_000, classes=5, domains=5)).write_parquet("data.parquet")
    Path("spec.toml").write_text(SPECS["replicates"])
    for threads in ("1", "7"):
        arguments = ("data.parquet", "--spec", "spec.toml", "-o", f"{threads}.csv")
        finish("variance", *arguments, environment={"POLARS_MAX_THREADS": threads})
    assert Path("1.csv").read_bytes() == Path("7.csv").read_bytes()
