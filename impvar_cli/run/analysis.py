"""A run: the weights, the completed file, and then each item's statistics in every table."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from functools import cache, partial

from threadpoolctl import ThreadpoolController

from impvar_cli import limits
from impvar_cli.advice import review
from impvar_cli.errors import Problems, SpecError
from impvar_cli.objects import cached_property
from impvar_cli.run.details import derived_details, item_details
from impvar_cli.run.diagnostics import cluster_diagnostics
from impvar_cli.run.estimation import Estimation
from impvar_cli.run.inspection import inspect
from impvar_cli.run.request import chosen_ratios, chosen_statistics
from impvar_cli.run.results import Filled, Outcome, Wanted
from impvar_cli.run.survey import Survey
from impvar_cli.run.tables import Maker, Tables
from impvar_cli.spec.model import Names
from impvar_cli.statistics.catalogue import statistics_named
from impvar_cli.statistics.domains import Breakdown
from impvar_cli.statistics.measures import Measure, Subject, subjects_of
from impvar_cli.statistics.ratio import Ratio


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[object]:
    """How BLAS splits its sums among threads would otherwise show in the last digits."""
    limit: AbstractContextManager[object] = _thread_pools().limit(limits=1, user_api="blas")
    return limit


def analyse(survey: Survey, wanted: Wanted = Wanted()) -> Outcome:  # noqa: B008 (frozen)
    with one_blas_thread():
        problems = Problems()
        inspect(survey, problems)
        problems.raise_any()
        return _Analysis(survey, wanted).run()


class _Analysis:
    def __init__(self, survey: Survey, wanted: Wanted) -> None:
        self.survey, self.wanted, self.outcome = survey, wanted, Outcome()
        self.ratios = chosen_ratios(survey.spec, survey.request) if survey.request.methods else []
        self._imputed: set[str] = set()

    def run(self) -> Outcome:
        survey, problems = self.survey, Problems()
        if survey.request.methods:
            self._refuse_a_huge_report()
            _ = self.estimation
            review.design(survey.setting, self.breakdowns)
        jobs: list[Names] = [*((name,) for name in survey.request.items), *self.ratios]
        for done, names in enumerate(jobs, start=1):
            with problems.gathered():
                self._fill(names)
                if survey.request.methods and not problems.errors:
                    self._estimate(names)
            self._keep_for(jobs[done:])
            survey.advance("Items", done, len(jobs))
        problems.raise_any()
        for name in survey.spec.derived if self.wanted.derived else ():
            self._fill((name,))
        order, details = (
            list(survey.spec.items),
            self.outcome.details,
        )  # those behind domains were filled first
        self.outcome.filled.sort(key=lambda filled: order.index(filled.name))
        self.outcome.details = {name: details[name] for name in order if name in details}
        return self.outcome

    @cached_property
    def estimation(self) -> Estimation:
        return Estimation(self.survey, self.outcome.linearized if self.wanted.linearized else None)

    @cached_property
    def tables(self) -> Tables:
        return Tables(self.survey)

    @property
    def breakdowns(self) -> list[Breakdown]:
        return list(self.tables.breakdowns.values())

    def _keep_for(self, jobs: Sequence[Names]) -> None:
        """Free what later items do not read. Ratios impute theirs again: that is cheaper than the memory."""
        if jobs:
            self.survey.written.keep_only(self.survey.needed(names[0] for names in jobs if len(names) == 1))
            if self.survey.request.methods:
                self.estimation.forget()

    def _refuse_a_huge_report(self) -> None:
        survey, estimands = self.survey, len(self.ratios)
        for name in survey.request.items:
            estimands += len(chosen_statistics(survey.spec, name)) * len(subjects_of(name, survey.written))
        rows = estimands * len(survey.request.methods) * self.tables.rows
        if rows > limits.REPORT_ROWS:
            raise SpecError(
                f"The report would have {rows:,} rows, past the limit of {limits.REPORT_ROWS:,}. Check 'by', "
                "or split the run with --item and --by."
            )

    def _fill(self, names: Names) -> None:
        survey, outcome = self.survey, self.outcome
        for name in (name for name in survey.needed(names) if name not in self._imputed):
            is_asked = name in survey.request.items
            if (
                not is_asked
                and not (plan := survey.written.completion(name).plan).imputed.any()
                and plan.item.deduced is None
            ):
                continue
            completion = survey.impute(name)
            self._imputed.add(name)
            outcome.draws_at_random |= completion.plan.draws_at_random
            if self.wanted.filled:
                outcome.filled.append(Filled.of(name, survey.written))
            if self.wanted.details:
                outcome.details[name] = item_details(completion, survey.response_weights)
            if survey.request.methods and not is_asked and completion.plan.item.levels is None:
                review.variable(survey.setting, self.estimation.passes.expected.variable(name))
        for name in names if self.wanted.details else ():
            if name in survey.spec.items and name not in outcome.details:
                outcome.details[name] = derived_details(name, survey.written, survey.response_weights)

    def _estimate(self, names: Names) -> None:
        survey = self.survey
        if len(names) == 2:
            self._report(lambda _: [Ratio("ratio", *(Measure(Subject(name)) for name in names))])
            return
        (name,) = names
        if (
            survey.spec.items[name].has_universe
            and (inside := Subject(name).inside(survey.written)) is not None
        ):
            review.universe(survey.setting, self.breakdowns, name, inside)
        for subject in subjects_of(name, survey.written):
            if survey.sample.dependencies.formula(name) is None:
                review.variable(survey.setting, self.estimation.passes.expected.variable(name, subject.level))
            statistics = chosen_statistics(survey.spec, name)
            self._report(
                partial(statistics_named, statistics, subject, written=self.estimation.passes.written)
            )
            if self.wanted.details and (
                found := cluster_diagnostics(subject, self.estimation.passes.expected, survey.design)
            ):
                self.outcome.details[name].setdefault("clusters", {})[subject.name] = found

    def _report(self, make: Maker) -> None:
        self.outcome.results += self.tables.results(make, self.estimation)
        self.outcome.uses_copies = self.estimation.has_used_copies
