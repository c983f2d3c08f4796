"""Every item, statistic, table and method of a run."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from functools import cache, cached_property

import numpy as np
from threadpoolctl import ThreadpoolController

from impvar_cli import limits
from impvar_cli.advice import review
from impvar_cli.algebra.arrays import Floats, divide
from impvar_cli.algebra.matrices import TooWideError
from impvar_cli.components.nonresponse import under_response_model
from impvar_cli.components.setting import Components, Method, Setting, Target
from impvar_cli.errors import Problems, SpecError
from impvar_cli.files.table import folded
from impvar_cli.linearization.bias_adjusted import BiasAdjusted, lacks_flags
from impvar_cli.linearization.derivatives import Derivatives
from impvar_cli.linearization.domains import Domains
from impvar_cli.linearization.estimand import Estimand
from impvar_cli.linearization.variable import Variable
from impvar_cli.methods.demnati_rao import sampling_variable
from impvar_cli.run.details import item_details
from impvar_cli.run.diagnostics import cluster_diagnostics
from impvar_cli.run.request import chosen_ratios, chosen_statistics, prepared
from impvar_cli.run.results import Figures, Filled, Outcome, Result, Wanted
from impvar_cli.run.survey import Survey
from impvar_cli.sample.grouping import Grouping

VARIANCES = ("var_sampling", "var_nonresponse", "var_imputation", "var_naive")
_Block = dict[tuple[str, str], Figures]  # by statistic and method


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
        survey.inspect(problems)
        problems.raise_any()
        return _Analysis(survey, wanted).run()


class _Analysis:
    def __init__(self, survey: Survey, wanted: Wanted) -> None:
        self.survey, self.wanted, self.outcome = survey, wanted, Outcome()
        self.ratios = chosen_ratios(survey.spec, survey.request) if survey.request.methods else []
        self._degrees: dict[tuple[Grouping, int, int], Floats] = {}  # of each block, for all items

    def run(self) -> Outcome:
        survey, problems = self.survey, Problems()
        if survey.request.methods:
            self._refuse_a_huge_report()
            _ = self.methods
            review.design(survey.setting, self.tables)
        steps = len(survey.request.items) + len(self.ratios)
        for done, name in enumerate(survey.request.items, start=1):
            with problems.gathered():
                self._item(name, with_estimates=bool(survey.request.methods) and not problems.errors)
            survey.advance("Items", done, steps)
        problems.raise_any()
        for done, pair in enumerate(self.ratios, start=len(survey.request.items) + 1):
            self._estimate([next(survey.variables(survey.impute(name))) for name in pair], ["ratio"])
            survey.advance("Items", done, steps)
        return self.outcome

    @cached_property
    def methods(self) -> dict[str, Method]:
        return {name: prepared(name, self.survey.setting) for name in self.survey.request.methods}

    @cached_property
    def tables(self) -> list[Grouping]:
        return [
            self.survey.sample.domains(names) for names in dict.fromkeys([(), *self.survey.spec.estimates.by])
        ]

    def _refuse_a_huge_report(self) -> None:
        survey, estimands = self.survey, len(self.ratios)
        for name in survey.request.items:
            levels = survey.sample.item(name).levels
            estimands += len(chosen_statistics(survey.spec, name)) * (1 if levels is None else len(levels))
        rows = estimands * len(survey.request.methods) * sum(table.groups.size for table in self.tables)
        if rows > limits.REPORT_ROWS:
            raise SpecError(
                f"The report would have {rows:,} rows, past the limit of {limits.REPORT_ROWS:,}. Check 'by', "
                "or split the run with --item and --by."
            )

    def _item(self, name: str, with_estimates: bool) -> None:
        survey, outcome = self.survey, self.outcome
        completion = survey.impute(name)
        outcome.draws_at_random |= completion.plan.draws_at_random
        if self.wanted.filled:
            outcome.filled.append(Filled.of(completion, survey.sample.own_item(name).excluded))
        if self.wanted.details:
            outcome.details[name] = item_details(completion, survey.response_weights)
        for variable in survey.variables(completion) if with_estimates else ():
            review.variable(survey.setting, variable)
            self._estimate([variable], chosen_statistics(survey.spec, name))
            if self.wanted.details and variable.response.psus is not None and not variable.plan.is_complete:
                everyone = Domains(survey.sample.columns.everyone, survey.weights.final)
                target = Target(Estimand("total", self._derivatives(variable, everyone)), survey.setting)
                outcome.details[name].setdefault("clusters", {})[variable.name] = cluster_diagnostics(target)

    def _estimate(self, variables: Sequence[Variable], statistics: Sequence[str]) -> None:
        name = "/".join(variable.name for variable in variables)
        unflagged = self._lack_flags(variables)
        by_table = {
            table: list(self._blocks(variables, statistics, table, 0, table.groups.size))
            for table in self.tables
        }
        for statistic in statistics:
            for table, blocks in by_table.items():
                for method in self.methods:
                    figures = blocks[0][statistic, method]
                    if len(blocks) > 1:
                        figures = {
                            key: np.concatenate([block[statistic, method][key] for block in blocks])
                            for key in figures
                        }
                    self.outcome.results.append(
                        Result(name, variables[0].level, statistic, table, method, figures, unflagged)
                    )

    def _blocks(
        self, variables: Sequence[Variable], statistics: Sequence[str], table: Grouping, start: int, stop: int
    ) -> Iterator[_Block]:
        """All domains at once or, where their coefficients would not fit in memory, half at a time."""
        domains = Domains.block(table.groups, self.survey.weights.final, start, stop)
        try:
            block = self._block(variables, statistics, domains, table, start)
        except TooWideError:
            block = None
        if block is not None:
            yield block
            return
        middle = (start + stop) // 2
        yield from self._blocks(variables, statistics, table, start, middle)
        yield from self._blocks(variables, statistics, table, middle, stop)

    def _derivatives(self, variable: Variable, domains: Domains) -> Derivatives:
        is_adjusted = self.survey.request.estimator == "bias-adjusted" and variable.plan.cycles
        return (BiasAdjusted if is_adjusted else Derivatives)(variable, domains)

    def _lack_flags(self, variables: Sequence[Variable]) -> bool:
        return self.survey.request.estimator == "bias-adjusted" and any(
            lacks_flags(variable.plan) for variable in variables
        )

    def _block(
        self,
        variables: Sequence[Variable],
        statistics: Sequence[str],
        domains: Domains,
        table: Grouping,
        start: int,
    ) -> _Block:
        sides = [self._derivatives(variable, domains) for variable in variables]
        rows, key = domains.weights != 0, (table, start, domains.groups.size)
        setting = self.survey.setting.in_domains(domains.groups, rows)
        if key not in self._degrees:
            self._degrees[key] = setting.degrees_of_freedom(domains.groups, rows)
        counts, block = _counts(sides) | {"df": self._degrees[key]}, _Block()
        if variables[0].level is not None:
            counts["domain_size"] = domains.sizes
            counts["witnesses"] = _witnesses(variables[0], domains, table, setting, counts)
        for statistic in statistics:
            target = Target(Estimand(statistic, *sides), setting)
            figures = counts | {"estimate": target.estimand.estimate}
            if self._lack_flags(variables):
                unknown = ("n_imputed", "imputed_share", "variance", *VARIANCES)
                figures |= dict.fromkeys(unknown, np.full(domains.groups.size, np.nan))
                block |= {(statistic, name): figures for name in self.methods}
                continue
            for name, method in self.methods.items():
                parts = method(target)
                degrees = np.minimum(figures["df"], parts.degrees_of_freedom or np.inf)
                block[statistic, name] = figures | _variances(target, parts) | {"df": degrees}
            if not table.names and self.wanted.linearized:
                self.outcome.linearized |= _unit_values(target)
            by_method = {name: block[statistic, name] for name in self.methods}
            review.estimates(target, by_method, table, start)
        return block


def _variances(target: Target, parts: Components) -> Figures:
    naive = target.naive_variance if parts.naive is None else parts.naive
    variances = dict(
        zip(VARIANCES, (parts.sampling, parts.nonresponse, parts.imputation, naive), strict=True)
    )
    variances |= {"variance": parts.sampling + parts.nonresponse + parts.imputation, **parts.extras}
    undefined = np.isnan(target.estimand.estimate)
    return {name: np.where(undefined, np.nan, value + 0.0) for name, value in variances.items()}


def _counts(sides: Sequence[Derivatives]) -> Figures:
    domains, top = sides[0].domains, sides[0]
    counted = domains.weights != 0
    imputed = np.logical_or.reduce([side.plan.imputed for side in sides])
    return {
        "n": domains.groups.totals(counted * 1.0),
        "n_imputed": domains.groups.totals((counted & imputed) * 1.0),
        "imputed_share": divide(
            domains.totals(top.completion.written.values * top.plan.imputed), top.written_total, np.nan
        ),
    }


def _witnesses(
    variable: Variable, domains: Domains, table: Grouping, setting: Setting, counts: Figures
) -> Floats:
    """The units whose answers bound a proportion of 0 or 1. NaN where such a proportion is exact."""
    is_exact = setting.is_counted_whole(domains.groups, domains.weights != 0) & (counts["n_imputed"] == 0)
    is_exact |= folded(variable.plan.item.name) in map(folded, table.names)
    return np.where(is_exact, np.nan, counts["n"] - counts["n_imputed"])


def _unit_values(target: Target) -> dict[str, Floats]:
    """Unweighted, as software that applies the design weight itself expects them."""
    setting, stem = target.setting, f"{target.estimand.name}_{target.estimand.statistic}"
    shares = sum(
        (summand.unit_shares() for summand in under_response_model(target)), np.zeros(setting.sample.size)
    )
    return {
        f"{stem}_linearized": divide(sampling_variable(target).column(), setting.design.weights),
        f"{stem}_nonresponse": shares if setting.sampled_rows is None else shares[setting.sampled_rows],
    }
