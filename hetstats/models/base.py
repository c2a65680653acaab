"""What every test is: declared roles, a checked sample, and what it prepares from them."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from hetstats.designs.identification import Identification
from hetstats.errors import DataError, Note, suggests_keywords, warn_of
from hetstats.estimation.draws import Draws, seed_from
from hetstats.estimation.records import HypothesisTest
from hetstats.inputs.formula.scope import Scope, caller_namespace
from hetstats.inputs.formula.series import PowerSeries
from hetstats.inputs.panel import as_panel, panel_roles
from hetstats.inputs.plan import Formula, Plan, make_plan
from hetstats.inputs.reading import read_sample
from hetstats.inputs.roles import CLUSTER, SECOND_CLUSTER, TREAT, UNIT, WEIGHTS, Role
from hetstats.inputs.sample import Rows, Sample
from hetstats.models.options import SEED, check_degree, check_trim
from hetstats.models.placebo import Draw, placebo_rates, reassignment
from hetstats.nuisance.choice import Adjuster
from hetstats.nuisance.diagnosis import known_propensity_notes
from hetstats.nuisance.trimming import trimmed
from hetstats.results.base import Results
from hetstats.results.findings import Facts, Findings
from hetstats.typing import Assignment, Column, Data, Degree, EvalEnv, Label, Missing, Seed, Trim

AnyModel = TypeVar("AnyModel", bound="Model")


@dataclass(frozen=True)
class Prepared:
    """All that depends on the sample and not on ``fit``'s options. Each test adds its own."""

    series: PowerSeries
    notes: Sequence[Note]
    adjuster: Adjuster


class Model:
    """A checked sample and a hypothesis about it. ``fit`` changes nothing.

    Every test is a ``Model``. Build one with ``from_formula``, or from arrays as
    ``HetTest(endog, exog, treat, ...)``.

    Attributes
    ----------
    nobs : int
        The number of rows used.
    degree : int
        The degree of the series.
    notes : list
        What the summary will say about these data.
    """

    # The roles that a test takes besides the treatment, clusters and weights.
    _roles: ClassVar[tuple[Role, ...]] = ()
    _several_arms: ClassVar[bool] = False
    _takes_doses: ClassVar[bool] = False
    _takes_adaptive: ClassVar[bool] = False
    _takes_dask: ClassVar[bool] = False
    _two_way: ClassVar[bool] = False
    _at: float | None = None
    _adapts: bool = False
    _degree: int | None
    _prepared: Prepared

    @classmethod
    @suggests_keywords
    def from_formula(
        cls: type[AnyModel],
        formula: str,
        data: Data | None = None,
        *,
        treat: Column | None = None,
        degree: Degree = "auto",
        treated: Label | None = None,
        reference: Label | None = None,
        cluster: Column | None = None,
        weights: Column | None = None,
        trim: Trim | None = None,
        subset: Column | None = None,
        missing: Missing = "drop",
        eval_env: EvalEnv = 0,
    ) -> AnyModel:
        """Build and check the test from a formula. Each test adds options of its own.

        Parameters
        ----------
        formula : str
            ``"outcome ~ covariates"``, without the treatment. It is evaluated as Python code, so
            never pass one from an untrusted source.
        data : DataFrame or dict, optional
            Names that are not in it come from the caller.
        treat : str or array_like
            The treatment: a column, an expression such as ``"educ > 12"``, or an array.
        degree : int or "auto", default "auto"
            The total degree of the power series in the covariates. "auto" is the largest from 1 to
            3 that the data can carry: its terms are at most the square root of the smaller arm's
            size, and neither arm's fit extrapolates far at the other's rows.
        treated, reference : label, optional
            The levels of the treatment to compare.
        cluster : str or array_like, optional
            Labels of groups whose rows are not independent.
        weights : str or array_like, optional
            Sampling weights, on any scale.
        trim : float or "auto", optional
            Leave out rows whose propensity is within this of 0 or 1. "auto" is the rule of Crump,
            Hotz, Imbens and Mitnik, which makes the average most precise.
        subset : str or array_like, optional
            A condition, a mask or index labels: the rows to use.
        missing : {"drop", "raise", "indicator"}, default "drop"
            What to do with a row that lacks a variable in use. "indicator" keeps a row that lacks
            only covariates, and adds a covariate that marks the gap.
        eval_env : int, dict or patsy.EvalEnvironment, default 0
            Where to look for the caller's names: so many callers further up, or nowhere if -1.
        """
        return cls.__new__(cls)._build(Formula(formula, data, caller_namespace(eval_env)), locals())

    def fit(self, *, reps: int = 0, rng: Seed = SEED) -> Results:
        """Run the test, with so many draws from this seed.

        Parameters
        ----------
        reps : int
            The number of draws.
        rng : int or Generator
            The seed.
        """
        raise NotImplementedError

    def placebo(
        self,
        runs: int = 500,
        *,
        assignment: Assignment = "shuffle",
        alpha: float = 0.05,
        rng: Seed = SEED,
        n_jobs: int = 1,
        **fit_options: object,
    ) -> pd.DataFrame:
        """How often each row rejects on these data when the assignment is drawn afresh.

        That makes every null true, so each rate should be near ``alpha``.

        Parameters
        ----------
        runs : int, default 500
            The number of assignments.
        assignment : {"shuffle", "propensity"}, default "shuffle"
            Shuffling removes confounding, so it checks only the p-value's approximation.
            "propensity" draws each row's arm from its fitted propensity, which keeps the
            confounding by X, and so checks the adjustment too.
        alpha : float, default 0.05
            The level of the tests.
        rng : int or Generator
            The seed of the assignments, and of each fit.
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
        draw, fit = self._reassignment(assignment), partial(self._fit_to, fit_options)
        return placebo_rates(draw, fit, runs, alpha, seed_from(rng), n_jobs)

    def with_rows(self: AnyModel, rows: Rows) -> AnyModel:
        """The same test of the same people under another assignment."""
        model = copy.copy(self)
        model.sample = self.sample.with_rows(rows)
        model._prepared = self._prepare(model.sample)
        return model

    @property
    def degree(self) -> int:
        return self._prepared.series.degree

    @property
    def notes(self) -> list[Note]:
        return [*self.sample.notes, *self._prepared.notes]

    @property
    def nobs(self) -> int:
        return self.sample.n_rows

    @property
    def endog_names(self) -> str:
        return self.sample.labels["outcome"]

    def __repr__(self) -> str:
        treatment = self.sample.treatment.describe()
        return f"<{type(self).__name__} of {self.endog_names} by {treatment}: call .fit()>"

    def _configure(self, options: Mapping[str, Any]) -> None:
        """Check and keep the test's own options that are not roles."""

    def _planned(self, plan: Plan, scope: Scope) -> Plan:
        """The plan with any roles that the design derives from those of the call."""
        return plan

    def _rows_to_test(self, sample: Sample, trim: Trim | None) -> Sample:
        """The sample without any rows that this test leaves out."""
        return sample if trim is None else trimmed(sample, trim)

    def _reassignment(self, assignment: Assignment) -> Draw:
        """How a placebo check draws the assignment afresh."""
        return reassignment(assignment, self.sample, self._prepared.adjuster.smoother)

    def _prepare(self, sample: Sample) -> Prepared:
        """Do all that depends on the sample and not on ``fit``'s options."""
        raise NotImplementedError

    def _build(self: AnyModel, formula: Formula, options: Mapping[str, Any]) -> AnyModel:
        """Read the sample and prepare the test. ``options`` are the call's arguments, by name."""
        name = type(self).__name__
        self._degree = check_degree("degree", options["degree"], self._takes_adaptive)
        trim = check_trim(options["trim"])
        self._configure(options)
        if options["treat"] is None and self._at is None and options.get("running") is None:
            raise DataError(f'{name} needs the treatment: pass treat="its column".')
        roles = {role: options[role.name] for role in (TREAT, *self._roles, CLUSTER, WEIGHTS)}
        roles |= panel_roles(dict(options))
        if self._two_way:
            roles[SECOND_CLUSTER] = None
        plan, scope = make_plan(
            formula, roles, at=self._at, subset=options["subset"], missing=options["missing"]
        )
        plan = self._planned(plan, scope)
        if scope.is_partitioned and not self._takes_dask:
            raise DataError(
                f"{name} needs all the rows at once, so it does not take a Dask DataFrame. Pass "
                "data.compute(), or a sample of it."
            )
        arms = options["treated"], options["reference"]
        sample = read_sample(
            plan, scope, *arms, several=self._several_arms, doses=self._takes_doses
        )
        if UNIT in roles:
            sample = as_panel(sample, plan, options["comparison"])
        sample = replace(sample, notes=(*sample.notes, *known_propensity_notes(sample)))
        self.sample: Sample = self._rows_to_test(sample, trim)
        self._prepared = self._prepare(self.sample)
        warn_of(self.notes)
        return self

    def _at_degree(self: AnyModel, degree: int) -> AnyModel:
        """The same test of the same sample, with this degree."""
        model = copy.copy(self)
        model._set_degree(degree)
        model._prepared = model._prepare(model.sample)
        return model

    def _set_degree(self, degree: int) -> None:
        self._degree, self._adapts = degree, False

    def _fixed_by(self) -> str | None:
        """The part of the call, if any, that fixes the regression."""
        if self._degree is not None:
            return f"degree={self._degree}"
        return "a series written out" if self.sample.covariates.as_written else None

    def _findings(
        self,
        design: Identification,
        tests: Sequence[HypothesisTest],
        draws: Draws | None,
        facts: Facts,
        notes: list[Note],
        options: Mapping[str, Any],
    ) -> Findings:
        """What every result holds. The fit's own doubts are issued here."""
        adjusted = design.adjusted
        warn_of(notes := [*adjusted.notes, *notes])
        repeat = {"reps": draws.reps if draws else 0} | ({"rng": draws.seed} if draws else {})
        return Findings(
            self.sample,
            tests,
            [*facts, *adjusted.facts],
            (*self.notes, *notes),
            design,
            adjusted.estimand,
            draws,
            {**options, **repeat},
        )

    def _fit_to(self, options: Mapping[str, Any], rows: Rows, rng: np.random.Generator) -> Results:
        return self.with_rows(rows).fit(rng=rng, **options)
