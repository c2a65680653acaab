"""What all five tests share: their arguments, their sample, and their draws."""

import copy
from collections.abc import Mapping
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from hetstats import limits
from hetstats.errors import (
    DataError,
    Note,
    UnknownOptionError,
    check_count,
    check_keywords,
    keyword_options,
    warn_of,
)
from hetstats.inputs.formula.scope import caller_namespace
from hetstats.inputs.formula.series import Covariates, PowerSeries
from hetstats.inputs.plan import Formula, make_plan
from hetstats.inputs.reading import read_sample
from hetstats.inputs.roles import CLUSTER, TREAT, WEIGHTS, Role
from hetstats.inputs.sample import Rows
from hetstats.models.placebo import placebo_rates

AnyModel = TypeVar("AnyModel", bound="Model")

SEED = 0
REPS = 999
WEAK_FIRST_STAGE = 10.0
SHARED_OPTIONS: dict[str, Any] = {
    "degree": "auto",
    "treated": None,
    "reference": None,
    "cluster": None,
    "weights": None,
    "subset": None,
    "missing": "drop",
}


class Model:
    """A checked sample and a hypothesis about it. ``fit`` changes nothing.

    Build one with ``from_formula``, or from arrays as ``Model(endog, exog, treat, ...)``. Besides
    their own, all five tests take these parameters.

    Parameters
    ----------
    treat : str or array_like
        The treatment: a column, an expression such as ``"educ > 12"``, or an array.
    degree : int or "auto", default "auto"
        The total degree of the power series in the covariates. "auto" is the largest from 1 to 3
        whose number of terms is at most the square root of the smaller arm's size.
    treated, reference : optional
        The levels of the treatment to compare.
    cluster : str or array_like, optional
        Labels of groups whose rows are not independent.
    weights : str or array_like, optional
        Sampling weights, on any scale.
    subset : str or array_like, optional
        A condition, a mask or index labels: the rows to use.
    missing : {"drop", "raise"}, default "drop"
        What to do with a row that lacks any variable in use.

    Attributes
    ----------
    nobs : int
    degree : int
        The degree that is used.
    notes : list
        What the summary will say about these data.
    """

    _several_arms: ClassVar[bool] = False
    _takes_dask: ClassVar[bool] = False

    def __init__(self, endog: Any, exog: Any = None, treat: Any = None, **options: Any) -> None:
        raise NotImplementedError

    @classmethod
    def from_formula(
        cls: type[AnyModel],
        formula: str,
        data: Any = None,
        *,
        treat: Any = None,
        eval_env: Any = 0,
        **options: Any,
    ) -> AnyModel:
        """Build and check the test from a formula.

        Parameters
        ----------
        formula : str
            ``"outcome ~ covariates"``, without the treatment. It is evaluated as Python code, so
            never pass one from an untrusted source.
        data : DataFrame or dict, optional
            Names that are not in it come from the caller.
        treat : str or array_like
            The treatment.
        eval_env : int, dict or patsy.EvalEnvironment, default 0
            Where to look for those names: so many callers further up, or nowhere if -1.
        **options
            The test's own parameters, and those of ``Model``.
        """
        return cls(Formula(formula, data, caller_namespace(eval_env)), None, treat, **options)

    def fit(self) -> Any:
        raise NotImplementedError

    def placebo(
        self,
        runs: int = 500,
        *,
        alpha: float = 0.05,
        rng: Any = SEED,
        n_jobs: int = 1,
        **fit_options: Any,
    ) -> pd.DataFrame:
        """How often each row rejects on these data when the assignment is shuffled.

        Shuffling makes every null true, so each rate should be near ``alpha``. It also removes
        confounding, so it checks the p-value's approximation and not the study's design.

        Parameters
        ----------
        runs : int, default 500
        alpha : float, default 0.05
        rng : int or Generator
        n_jobs : int, default 1
            The number of joblib workers. It does not change the result.
        **fit_options
            Passed to ``fit``.

        Returns
        -------
        DataFrame
            Indexed like ``summary_frame()``, with ``rejection_rate``, its Monte Carlo error
            ``mc_error``, and the number of ``runs`` that gave a p-value.
        """
        self.sample.require_memory("A placebo check")
        return placebo_rates(self, runs, alpha, seed_from(rng), n_jobs, fit_options)

    def with_rows(self: AnyModel, rows: Rows) -> AnyModel:
        """The same test of the same people under another assignment."""
        model = copy.copy(self)
        model.sample = self.sample.with_rows(rows)
        model.notes = model._prepare()
        return model

    @property
    def nobs(self) -> int:
        return self.sample.nobs

    @property
    def endog_names(self) -> str:
        return self.sample.labels["outcome"]

    def __repr__(self) -> str:
        treatment = self.sample.treatment.describe()
        return f"<{type(self).__name__} of {self.endog_names} by {treatment}: call .fit()>"

    def _prepare(self) -> list[Note]:
        """Do all that depends on the sample and not on ``fit``'s options."""
        raise NotImplementedError

    def _build(
        self,
        endog: Any,
        exog: Any,
        options: Mapping[str, Any],
        roles: Mapping[Role, Any],
        at: float | None = None,
    ) -> None:
        name = type(self).__name__
        if misplaced := set(options) & set(keyword_options(type(self).fit)):
            raise UnknownOptionError(f"{min(misplaced)}= is an option of .fit(), not of {name}.")
        check_keywords(
            name, options, ["treat", *keyword_options(type(self).__init__), *SHARED_OPTIONS]
        )
        given = {**SHARED_OPTIONS, **options}
        self._degree = check_degree("degree", given["degree"])
        if roles[TREAT] is None and at is None:
            raise DataError(f'{name} needs the treatment: pass treat="its column".')
        plan, scope = make_plan(
            endog if isinstance(endog, Formula) else Formula.from_arrays(endog, exog),
            {**roles, CLUSTER: given["cluster"], WEIGHTS: given["weights"]},
            at=at,
            subset=given["subset"],
            missing=given["missing"],
        )
        if scope.is_partitioned and not self._takes_dask:
            raise DataError(
                f"{name} needs all the rows at once, so it does not take a Dask DataFrame. Pass "
                "data.compute(), or a sample of it."
            )
        arms = given["treated"], given["reference"]
        self.sample = read_sample(plan, scope, *arms, several=self._several_arms)
        self.notes = [*self.sample.notes, *self._prepare()]
        warn_of(self.notes)

    def _series(self, columns: Covariates, degree: int | None) -> PowerSeries:
        return columns.series(degree or columns.automatic_degree(int(self.sample.units.min())))

    def _check_rows_exceed(self, n_terms: Any) -> None:
        """Refuse as many terms as an arm has rows. ``n_terms`` may differ by arm."""
        arms, sizes = self.sample.arms, self.sample.sizes
        for level, size, terms in zip(
            arms.levels, sizes, np.broadcast_to(n_terms, len(sizes)), strict=True
        ):
            if terms > size - 0.5:
                raise DataError(
                    f"Too few rows: the arm {arms.name} = {level} has {size:,}, and there are "
                    f"{terms:,.0f} terms to fit in it. Use fewer covariates or a lower degree."
                )

    def _check_noise_remains(self, noise: float, total: float, step: str = "") -> None:
        if not noise > 1e-9 * total:
            raise DataError(
                f"The treatment and the covariates fit {self.endog_names} exactly{step}, so there "
                "is no noise to test against. Is the outcome, or a copy of it, among them?"
            )

    def _refuse_design(self, option: str, alternative: str) -> None:
        """Refuse clusters and weights for a paper's method, which assumes neither."""
        for role in ("cluster", "weights"):
            if role in self.sample.labels:
                raise DataError(
                    f"{option} assumes independent rows of equal weight, so it cannot honour "
                    f"{role}=. Use {alternative}."
                )


def _is_auto(option: str, value: Any) -> bool:
    if isinstance(value, str) and value != "auto":
        raise DataError(f"{option}={value!r} must be a whole number or 'auto'.")
    return isinstance(value, str)


def check_degree(option: str, degree: Any) -> int | None:
    """The degree, or None for the automatic one."""
    return None if _is_auto(option, degree) else check_count(option, degree, 1, limits.DEGREE)


def check_reps(reps: Any, least: int) -> int | None:
    """The number of draws, or None for the automatic one."""
    if _is_auto("reps", reps):
        return None
    if least and reps == 0:
        raise DataError(
            "reps=0 would leave this test without a p-value: it has only the bootstrap."
        )
    return check_count("reps", reps, least, limits.DRAWS)


def seed_from(rng: Any) -> int:
    """One seed for everything that a fit draws."""
    try:
        return int(np.random.default_rng(rng).integers(2**63))
    except (TypeError, ValueError):
        raise DataError(f"rng={rng!r} must be a seed (0 or more) or a numpy Generator.") from None


def weak_instrument_notes(name: str, strength: float, consequence: str) -> list[Note]:
    """A doubt, if the first stage's F statistic is below the usual threshold."""
    if strength >= WEAK_FIRST_STAGE:
        return []
    text = (
        f"The instrument {name} is weak: its first stage has F = {strength:.1f}, below "
        f"{WEAK_FIRST_STAGE:g}. {consequence}"
    )
    return [Note(text, doubt=True)]
