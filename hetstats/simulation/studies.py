"""Size and power: a test on many data sets from one design."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from hetstats.errors import DataError, check_between, keyword_options
from hetstats.estimation.draws import seed_from
from hetstats.models.base import Model
from hetstats.models.options import SEED
from hetstats.replication import rejection_rates, replicate
from hetstats.reporting import plots
from hetstats.results.base import Results
from hetstats.simulation.designs import Design
from hetstats.typing import Axes, Figure, Seed


@dataclass(frozen=True, eq=False)
class Study:
    """What a simulation found.

    Attributes
    ----------
    pvalues : DataFrame
        Every run's p-values, with a column for each row of the test. If a parameter was varied,
        the first level of the index is its value.
    alpha : float
        The level of the tests.
    parameter : str or None
        The parameter that was varied.
    """

    pvalues: pd.DataFrame
    alpha: float
    parameter: str | None

    @property
    def rates(self) -> pd.DataFrame:
        """``rejection_rate``, its Monte Carlo error ``mc_error``, and the ``runs`` that count."""
        if self.parameter is None:
            return rejection_rates(self.pvalues, self.alpha)
        groups = self.pvalues.groupby(level=0, sort=False)
        rates = {value: rejection_rates(runs, self.alpha) for value, runs in groups}
        return pd.concat(rates, names=[self.parameter, "row"])

    @property
    def power_curve(self) -> pd.DataFrame:
        """The rejection rates, with a line for each value of the parameter that was varied."""
        return self._by_value("rejection_rate")

    def plot(self, *, ax: Axes | None = None) -> Figure:
        """Plot the power curves, with bars of two Monte Carlo errors; return the Figure.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. The default is a new figure.
        """
        rates, errors = self.power_curve, self._by_value("mc_error")
        ax = plots.axes(ax, str(self.parameter), "Rejection rate")
        # Rows often have the same power, and their curves must not hide each other.
        for name, marker, line in zip(rates, cycle(plots.MARKERS), cycle(["-", "--", "-."])):
            curve, label = (rates.index, rates[name], 2 * errors[name]), plots.literal(name)
            ax.errorbar(*curve, fmt=marker + line, fillstyle="none", capsize=3, label=label)
        ax.axhline(self.alpha, color=plots.GREY, linestyle=":", label=f"Level, {self.alpha:g}")
        ax.set_ylim(0, 1.02)
        ax.legend(frameon=False, fontsize="small")
        return plots.figure_of(ax)

    def __repr__(self) -> str:
        return repr(self.rates)

    def _by_value(self, column: str) -> pd.DataFrame:
        if self.parameter is None:
            raise DataError(
                'A power curve needs a parameter to vary, as in vary={"n": [100, 400]}.'
            )
        wide = self.rates[column].unstack()
        return wide.loc[self.pvalues.index.unique(0), self.pvalues.columns].rename_axis(
            columns=None
        )


def _run(
    test: type[Model], design: Design, n: int, options: Mapping[str, Any], rng: np.random.Generator
) -> Results:
    for_fit = {name: options[name] for name in keyword_options(test.fit) if name in options}
    for_model = {**design.roles, **{name: options[name] for name in options if name not in for_fit}}
    # Modifiers belong to one test's question, not to the data, so the others go without.
    if "modifiers" not in [*options, *keyword_options(test.__init__)]:
        for_model.pop("modifiers", None)
    formula = for_model.pop("formula", design.formula)
    given = {name: value for name, value in for_model.items() if value is not None}
    model = test.from_formula(formula, design.sample(n, rng), **{"eval_env": -1, **given})
    return model.fit(rng=rng, **for_fit)


def study(
    test: type[Model],
    design: Design,
    *,
    n: int = 500,
    runs: int = 1_000,
    vary: Mapping[str, Sequence[object]] | None = None,
    alpha: float = 0.05,
    rng: Seed = SEED,
    n_jobs: int | None = None,
    **options: object,
) -> Study:
    """Run a test on many data sets from a design, and count its rejections.

    Parameters
    ----------
    test : class
        One of the tests, such as ``HetTest``.
    design : Design
        A paper's, ``Teaching``, or your own as ``Custom``.
    n : int, default 500
        The rows in each data set.
    runs : int, default 1000
        The data sets for each value of the varied parameter.
    vary : dict, optional
        One parameter of the design, or ``"n"``, with the values to try: a power curve.
    alpha : float, default 0.05
        The level of the tests.
    rng : int or Generator
        The seed of the data sets, and of each fit.
    n_jobs : int, optional
        The number of joblib workers. The result is the same for any number, and on any backend.
    **options
        Arguments for the test's ``from_formula`` or ``fit``, or another ``formula``. None removes
        one of the design's roles.

    Returns
    -------
    Study
        The rejection rates, and every run's p-values.

    Examples
    --------
    >>> from hetstats import HetTest
    >>> from hetstats.simulation import Teaching, study
    >>> found = study(HetTest, Teaching(), n=200, runs=20, vary={"heterogeneity": [0, 2]}, reps=0)
    >>> float(found.power_curve.loc[2, "constant"])
    1.0
    """
    if not (isinstance(test, type) and issubclass(test, Model) and isinstance(design, Design)):
        raise DataError(
            "study takes a test class and a design, as in study(HetTest, Teaching()). Wrap your "
            'own function as Custom(draw, "y ~ x", treat="w").'
        )
    alpha, seed = check_between("alpha", alpha, 0, 1), seed_from(rng)

    def pvalues(design: Design, n: int, label: str) -> pd.DataFrame:
        return replicate(partial(_run, test, design, n, options), runs, seed, n_jobs, label)

    if vary is None:
        return Study(pvalues(design, n, test.__name__), alpha, None)
    if not isinstance(vary, Mapping) or len(vary) != 1:
        raise DataError('vary takes one parameter and its values, as in {"effect": [0, 0.2, 0.4]}.')
    ((name, values),) = vary.items()
    cases: dict[object, tuple[Design, Any]] = {
        value: (design, value) if name == "n" else (design.with_parameters(**{name: value}), n)
        for value in values
    }
    frames = {value: pvalues(*case, f"{name} = {value}") for value, case in cases.items()}
    return Study(pd.concat(frames, names=[name, "run"]), alpha, name)
