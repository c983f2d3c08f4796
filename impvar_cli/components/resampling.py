"""What the methods that resample PSUs have in common."""

import numpy as np

from impvar_cli.algebra.arrays import Floats, Ints
from impvar_cli.components.setting import Setting
from impvar_cli.design.forms import Stage
from impvar_cli.linearization.estimand import Estimand
from impvar_cli.replication.replicates import Replicates
from impvar_cli.replication.variance import Replication


def replication(replicates: Replicates, setting: Setting) -> Replication:
    return Replication(replicates, setting.sample, setting.weights, setting.progress)


def first_stage(setting: Setting) -> Stage:
    assert isinstance(setting.design.first, Stage)
    return setting.design.first


def note_supplied_instead(method: str, setting: Setting) -> None:
    setting.sample.notices.note(
        f"The spec has replicate weights but no strata or clusters to resample, so {method} used those "
        "weights, as --method replicates does."
    )


def psu_order(setting: Setting) -> Ints:
    """An order of the PSUs that does not depend on that of the rows."""
    psus = setting.design.psus
    return setting.sample.order if psus is None else np.arange(psus.size)


def unreplicated_variance(estimand: Estimand, stage: Stage, later: tuple[Stage, ...]) -> Floats:
    """What resampling PSUs leaves out: V₊(z), and lonely PSUs under the policy `centre`."""
    if not later and stage.policy != "centre":
        return np.zeros(estimand.domains.groups.size)
    values = estimand.linearized
    return sum((other.covariance(values, values) for other in later), stage.lonely_covariance(values, values))
