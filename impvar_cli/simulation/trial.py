"""One scenario's samples, each through the ordinary run."""

from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from impvar_cli.algebra.arrays import Floats
from impvar_cli.components.setting import Request
from impvar_cli.errors import ImpvarError, Notices
from impvar_cli.report.rows import all_figures
from impvar_cli.run.analysis import analyse, one_blas_thread
from impvar_cli.run.results import Result
from impvar_cli.run.side_files import SideFiles
from impvar_cli.run.survey import Survey
from impvar_cli.sample.columns import Columns
from impvar_cli.sample.sample import Sample
from impvar_cli.simulation.drawn import DrawnColumns
from impvar_cli.simulation.mechanism import Mechanism
from impvar_cli.simulation.sampling import SAMPLED, WEIGHT, Sampler
from impvar_cli.simulation.study import Scenario
from impvar_cli.spec.columns import numeric_columns
from impvar_cli.spec.model import DesignSpec, ResponseSpec

FIGURES = (
    *("estimate", "variance", "ci_low", "ci_high", "var_sampling", "var_nonresponse", "var_imputation"),
    *("sarndal_dif", "sarndal_imp", "sarndal_mix"),
)


@dataclass(frozen=True, eq=False)
class Trials:
    figures: Floats  # samples by report rows by FIGURES; NaN where a sample gave none
    failures: list[str]
    warnings: list[str]  # the first of each sample that had any


class Experiment:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario, spec = scenario, scenario.spec
        self._population = Columns(
            scenario.population, Notices(), spec.input, numeric_columns(spec, scenario.totals)
        )
        self._sampler = Sampler(scenario.settings.sampling, self._population)
        self._mechanism = Mechanism(scenario.settings.response, self._population, self._sampler.clusters)
        self._everyone = np.arange(self._population.size)
        whole, items = Sample(self._population, spec), {}
        needed = {other for name in scenario.request.items for other in spec.linked_with(name)}
        for name, item in spec.items.items():
            if name in needed:
                remedy = "A study needs every true value: fill it in, or leave the unit out."
                self._population.forbid(
                    name, ~whole.own_item(name).reported, "the population has no value", remedy
                )
                if (levels := whole.own_item(name).levels) is not None:  # a sample may lack one
                    item = replace(item, levels=tuple(levels))
            items[name] = item
        self._spec = replace(spec, items=items)
        self._leaders = {
            name: spec.linked_with(name)[0]
            for name, item in spec.items.items()
            if item.cycles and name in needed
        }
        self.truths = self._true_values()

    def _true_values(self) -> list[Result]:
        """The same estimates from the whole population, with everything reported."""
        items = {
            name: replace(item, cycles=(), linked=(), clustered=False, response=ResponseSpec())
            for name, item in self._spec.items.items()
        }
        spec = replace(
            self._spec, design=DesignSpec(weight=WEIGHT, selection="poisson"), calibration=None, items=items
        )
        columns = DrawnColumns(
            self._population, self._everyone, {WEIGHT: np.ones(self._population.size)}, {}, Notices()
        )
        results = analyse(
            Survey(columns, spec, Request(("naive",), items=self.scenario.request.items), SideFiles())
        ).results
        return [result for result in results for _ in self.scenario.request.methods]

    def survey(self, number: int) -> Survey:
        """Sample `number` depends on the seed and on nothing else."""
        scenario, size = self.scenario, self._population.size
        random = np.random.default_rng([scenario.settings.seed, number])
        draw = self._sampler.draw(random)
        responded = self._mechanism.respondents(draw.rows, dict.fromkeys(self._leaders.values()), random)
        withheld = {name: np.ones(size, dtype=bool) for name in self._leaders}
        for name, leader in self._leaders.items():
            withheld[name][draw.rows] = ~responded[leader]
        rows, added = draw.rows, self._sampler.columns
        if scenario.request.estimator == "census":
            rows, added = self._everyone, added | {SAMPLED: np.bincount(draw.rows, minlength=size) * 1.0}
            outside = added[SAMPLED] == 0
            withheld = dict.fromkeys(scenario.request.items, outside) | withheld
        columns = DrawnColumns(self._population, rows, added, withheld, Notices())
        spec = replace(self._spec, seed=int(random.integers(2**62)))
        return Survey(columns, spec, scenario.request, SideFiles(scenario.totals, draw.pairs))

    def run(self, numbers: range) -> Trials:
        starts = np.cumsum([0, *(truth.table.groups.size for truth in self.truths)])
        trials = Trials(np.full((len(numbers), starts[-1], len(FIGURES)), np.nan), [], [])
        for figures, number in zip(trials.figures, numbers, strict=True):
            try:
                survey = self.survey(number)
                results = analyse(survey).results
            except ImpvarError as error:
                trials.failures.append(f"sample {number + 1}: {error.args[0]}")
                continue
            trials.warnings.extend(survey.notices.warnings[:1])
            rows = survey.sample.columns.rows
            assert rows is not None
            for result, truth, start in zip(results, self.truths, starts, strict=False):
                block = figures[start : start + truth.table.groups.size]
                if result.statistic in (
                    "total",
                    "count",
                ):  # a domain that the sample missed has an estimate of 0
                    block[:] = 0
                found = all_figures(result, self._spec.estimates.confidence)
                values = [found.get(name, found["n"] * np.nan) for name in FIGURES]
                block[truth.table.groups.codes[rows[result.table.groups.members]]] = np.array(values).T
        return trials


def run_batch(scenario: Scenario, numbers: range) -> Trials:
    with one_blas_thread():
        return Experiment(scenario).run(numbers)
