"""What every variance method is given, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from impvar_cli.algebra.arrays import Floats, Ints, divide
from impvar_cli.design.design import Design
from impvar_cli.errors import Progress
from impvar_cli.linearization.estimand import Estimand
from impvar_cli.replication.replicates import Replicates
from impvar_cli.sample.sample import Sample
from impvar_cli.weighting.weights import Weights


@dataclass(frozen=True)
class Request:
    methods: tuple[str, ...] = ("demnati-rao",)
    estimator: str = "sample"
    items: tuple[str, ...] = ()
    replicates: int = 500  # of the bootstrap
    groups: int | None = None  # of a delete-a-group jackknife


@dataclass(frozen=True, eq=False)
class Setting:
    sample: Sample
    design: Design
    weights: Weights
    request: Request
    design_weights: Floats  # on the rows of `sample`, which for a census are the frame's
    sampled_rows: Ints | None = None  # of that frame
    supplied: Callable[[], Replicates] | None = None
    progress: Progress | None = None

    @cached_property
    def reciprocal_weights(self) -> Floats:
        """1 / d, and 0 where the weight is."""
        return divide(1.0, self.design_weights)


@dataclass(frozen=True, eq=False)
class Target:
    """One estimand in its setting. It keeps the figures that several methods share."""

    estimand: Estimand
    setting: Setting

    @cached_property
    def linearized_variance(self) -> Floats:
        """V(z)."""
        return self.setting.design.variance(self.estimand.linearized)

    @cached_property
    def naive_variance(self) -> Floats:
        estimand = self.estimand
        if self.setting.sampled_rows is not None:  # a census that is taken as reported has no variance
            return 0 * estimand.domains.sizes
        if not estimand.imputed_parts:
            return self.linearized_variance
        return self.setting.design.variance(estimand.naive())


@dataclass(frozen=True, eq=False)
class Components:
    sampling: Floats
    nonresponse: Floats
    imputation: Floats
    extras: dict[str, Floats] = field(default_factory=dict)
    naive: Floats | None = None  # where the design's own is not the right comparison
    degrees_of_freedom: int | None = None  # where the method has fewer than the design


Method = Callable[[Target], Components]
