"""Every problem of a run at once, with no variance computed."""

from typing import Any

import numpy as np

from impvar_cli.errors import ImpvarError, Problems
from impvar_cli.run.details import derived_details, item_details
from impvar_cli.run.inspection import inspect
from impvar_cli.run.survey import Survey
from impvar_cli.run.tables import Tables
from impvar_cli.statistics.measures import subjects_of
from impvar_cli.weighting.weights import Weights


def check(survey: Survey, problems: Problems) -> dict[str, dict[str, Any]]:
    """The details of each item that can be imputed. Every fault goes into `problems`."""
    inspect(survey, problems)
    try:
        response_weights = survey.weights.final if not survey.is_census else survey.response_weights
    except ImpvarError:
        # The cycles can still show which units none of them covers.
        survey.weights = Weights(response_weights := np.ones(survey.sample.size))
    details = {}
    for name in survey.items:
        with problems.gathered():
            completion = survey.impute(name)
            details[name] = item_details(completion, response_weights)
            if not problems.errors and not completion.plan.is_complete:
                _ = survey.basis().variable(name).response.probability
    for name in (name for name in survey.request.items if name not in survey.items):
        with problems.gathered():
            details[name] = derived_details(name, survey.written, response_weights)
            for subject in subjects_of(name, survey.written)[:1] if not problems.errors else ():
                subject.values(survey.basis())
    with problems.gathered():
        Tables(survey)
    if survey.spec.design.replicates:
        with problems.gathered():
            _ = survey.supplied_replicates
    return details
