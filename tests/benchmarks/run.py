"""Whole-process times as ratios within one run: `make bench`. docs/performance.md has the method."""

import argparse
import compileall
import csv
import math
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path

HERE = Path(__file__).parent
IMPVAR = Path(sys.executable).with_name("impvar")
DEMO = HERE.parents[1] / "sample_data" / "business"
# The job, what it is compared with, and the most that the ratio of their times should be.
RATIOS = [
    ("demnati-rao", "floor", 4),
    ("sarndal", "demnati-rao", 1.5),
    ("shao-steel", "demnati-rao", 1.5),
    ("raking, 50 margins", "demnati-rao", 2),
    ("demnati-rao", "100,000 rows", 12),
    ("10 million rows", "demnati-rao", 12),
    ("10,000 domains", "demnati-rao", 2),
    ("10,000 nested classes", "demnati-rao", None),
    ("50 items", "demnati-rao", None),
    ("1 item of 50", "demnati-rao", None),
    ("nearest neighbour", "ratio", 5),
    ("jackknife, 10,000 PSUs", "demnati-rao, 10,000 PSUs", 20),
    ("demo", "import polars", 2.5),
]
MOST_MEGABYTES, MOST_MEMORY_GROWTH = 600, 10
LEAST_LEAD = {"svy": 10, "R survey": 25}


@dataclass
class Job:
    command: list
    once: bool = False  # it is slow, and steady enough
    seconds: list = field(default_factory=list)
    megabytes: float = 0.0

    def measure(self, folder):
        start = time.perf_counter()
        process = subprocess.Popen(self.command, cwd=folder, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        self.seconds.append(time.perf_counter() - start)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            sys.exit(f"Failed: {self.command}")
        self.megabytes = max(
            self.megabytes, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
        )

    @property
    def median(self):
        return statistics.median(self.seconds)

    def ratio_to(self, other):
        """Round by round where both ran in each, so that the machine's drift cancels."""
        if self.once or other.once:
            return self.median / other.median
        return statistics.median(
            ours / theirs for ours, theirs in zip(self.seconds, other.seconds, strict=True)
        )


def variance(data, spec, *flags, output="report.csv", once=False):
    file = data if "." in data else f"{data}.parquet"
    return Job([IMPVAR, "variance", file, "--spec", f"{spec}.toml", "--quiet", "-o", output, *flags], once)


def our_jobs():
    return {
        "floor": Job([sys.executable, HERE / "floor.py", "million.parquet", "floor.csv"]),
        "demnati-rao": variance("million", "main"),
        "sarndal": variance("million", "main", "--method", "sarndal"),
        "shao-steel": variance("million", "main", "--method", "shao-steel"),
        "raking, 50 margins": variance("margins", "raking"),
        "100,000 rows": variance("tenth", "main"),
        "10 million rows": variance("tenfold", "main", once=True),
        "10,000 domains": variance("many-domains", "main"),
        "10,000 nested classes": variance("many-domains", "nested"),
        "50 items": variance("many-items", "many-items", once=True),
        "1 item of 50": variance("many-items", "main"),
        "ratio": variance("million", "ratio"),
        "nearest neighbour": variance("million", "nearest"),
        "demnati-rao, 10,000 PSUs": variance("clusters", "clusters"),
        "jackknife, 10,000 PSUs": variance("clusters", "clusters", "--method", "jackknife"),
        "import polars": Job([sys.executable, "-c", "import polars"]),
        "demo": variance(f"{DEMO}.csv", DEMO, "--format", "table", output="-"),
        "full response": variance("complete.csv", "complete", output="ours.csv", once=True),
    }


def peer_jobs():
    """svy may need a Python of its own, which SVY_PYTHON names."""
    python = os.environ.get("SVY_PYTHON", sys.executable)
    peers = {
        "svy": ([python, "-c", "import svy"], [python, HERE / "peer_svy.py"]),
        "R survey": (["Rscript", "-e", "library(survey)"], ["Rscript", HERE / "peer_survey.R"]),
    }
    return {
        name: Job([*command, "complete.csv", f"{name}.csv"], once=True)
        for name, (probe, command) in peers.items()
        if shutil.which(probe[0]) and subprocess.run(probe, capture_output=True).returncode == 0
    }


def largest_difference(ours, theirs):
    """Relative, over every domain's estimate and standard error."""

    def figures(path):
        with path.open() as file:
            rows = [row for row in csv.DictReader(file) if row["domain"] != "all"]
        return {
            (row["domain"].removeprefix("domain="), key): float(row[key])
            for row in rows
            for key in ("estimate", "se")
        }

    expected, found = figures(ours), figures(theirs)
    return max(abs(found.get(key, math.inf) / value - 1) for key, value in expected.items())


def verdict(what, figure, most=None, least=None):
    holds = (most is None or figure <= most) and (least is None or figure >= least)
    aim = f"at most {most:g}" if most else f"at least {least:g}" if least else ""
    print(f"{what:<56}{figure:>9.3g}  {aim:<14}{'' if holds else 'MISSED'}".rstrip())
    return holds


def report(jobs, folder):
    for name, job in jobs.items():
        spread = f"{min(job.seconds):.2f} to {max(job.seconds):.2f}" if len(job.seconds) > 1 else "one run"
        print(f"{name:<28}{job.median:>7.2f} s{job.megabytes:>8.0f} MB   {spread}")
    print()
    held = [
        verdict(f"{top} / {bottom}", jobs[top].ratio_to(jobs[bottom]), most) for top, bottom, most in RATIOS
    ]
    held.append(verdict("demnati-rao, MB", jobs["demnati-rao"].megabytes, MOST_MEGABYTES))
    for top, bottom in (("demnati-rao", "100,000 rows"), ("10 million rows", "demnati-rao")):
        held.append(
            verdict(
                f"{top} / {bottom}, memory", jobs[top].megabytes / jobs[bottom].megabytes, MOST_MEMORY_GROWTH
            )
        )
    for peer, least in LEAST_LEAD.items():
        if peer not in jobs:
            print(f"{peer}: skipped")
            continue
        held.append(verdict(f"{peer} / 100,000 rows", jobs[peer].ratio_to(jobs["100,000 rows"]), least=least))
        held.append(
            verdict(
                f"{peer}, largest relative difference",
                largest_difference(folder / "ours.csv", folder / f"{peer}.csv"),
                1e-9,
            )
        )
    return all(held)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=11)
    rounds = parser.parse_args().rounds
    jobs = our_jobs() | peer_jobs()
    compileall.compile_dir(HERE.parents[1] / "impvar_cli", quiet=1)  # as an install from a wheel does
    with tempfile.TemporaryDirectory() as folder:
        # In a process of its own: a child's peak memory starts from its parent's.
        subprocess.run([sys.executable, "-m", "tests.benchmarks.files", folder], check=True)
        for number in range(rounds):  # the jobs take turns, so that a busy spell slows them alike
            print(f"Round {number + 1} of {rounds}", file=sys.stderr)
            for job in jobs.values():
                if not job.once or number == rounds // 2:
                    job.measure(folder)
        sys.exit(0 if report(jobs, Path(folder)) else 1)


if __name__ == "__main__":
    main()
