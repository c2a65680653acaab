"""The effect function's coefficients, as statsmodels and the tools built on it expect them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd
from patsy import DesignInfo, PatsyError

from hetstats.errors import DataError, check_between, listing
from hetstats.estimation.tails import critical_value, two_sided
from hetstats.inputs.arms import Arms
from hetstats.linalg import Array
from hetstats.typing import ArrayLike

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults

#: Equations such as ``"age = 0, educ = 2 * age"``; a matrix R, for R b = 0; or a pair (R, q).
Restrictions: TypeAlias = str | Sequence[str] | ArrayLike | tuple[ArrayLike, ArrayLike]

# An eigenvalue of a correlation matrix below this share of the largest is rounding.
ROUNDING = 1e-12


def arm_terms(arms: Arms) -> list[str]:
    """What a statsmodels formula calls each treated arm's indicator."""
    are_labels = all(isinstance(level, str | bool | np.bool_) for level in arms.levels)
    if len(arms) == 1 or (not are_labels and tuple(arms.levels) == (0, 1)):
        return [arms.name]
    name = arms.name if are_labels else f"C({arms.name})"
    whole = (int(x) if isinstance(x, float) and x.is_integer() else x for x in arms.levels[1:])
    return [f"{name}[T.{level}]" for level in whole]


@dataclass(frozen=True)
class Names:
    """What statsmodels' tables read from a result's model."""

    endog_names: str
    exog_names: list[str]


class Coefficients:
    """Coefficients with their covariance, under the names that a regression's results use.

    Tests are large-sample ones, with no bootstrap. With G clusters they use t and F
    distributions on G - 1 degrees of freedom, as statsmodels does with ``use_t=True``.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The coefficients, and their inference.
    """

    def _keep(self, params: pd.Series, covariance: Array, df: int | None, df_resid: int) -> None:
        self._covariance, self._t_df, self._df_resid = covariance, df, df or df_resid
        self.params = params
        self.bse = pd.Series(np.sqrt(np.abs(np.diag(covariance))), index=params.index)
        self.tvalues = self.params / self.bse
        self.pvalues = two_sided(self.tvalues, df)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of ``params``."""
        return pd.DataFrame(self._covariance, self.params.index, self.params.index, copy=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals for ``params``.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the coverage.
        """
        margin = critical_value(check_between("alpha", alpha, 0, 1), self._t_df) * self.bse
        return pd.DataFrame({0: self.params - margin, 1: self.params + margin})

    def t_test(self, r_matrix: Restrictions, *, use_t: bool | None = None) -> "ContrastResults":
        """Estimate and test each of some linear combinations of ``params``, as in statsmodels.

        Parameters
        ----------
        r_matrix : str, list of str, array_like or tuple
            Equations such as ``"Intercept + 25 * age = 0"``; a matrix R; or (R, q), for R b = q.
        use_t : bool, optional
            Use the t distribution and not the normal. The default is to do so with clusters.
        """
        from statsmodels.stats.contrast import ContrastResults

        _, effect, null, covariance = self._restricted(r_matrix)
        error = np.sqrt(np.abs(np.diag(covariance)))
        shared = {"effect": effect, "sd": error, "df_denom": self._df_resid}
        if self._t_df is not None if use_t is None else use_t:
            return ContrastResults(t=(effect - null) / error, **shared)
        return ContrastResults(statistic=(effect - null) / error, distribution="norm", **shared)

    def wald_test(
        self, r_matrix: Restrictions, *, use_f: bool | None = None, scalar: bool = True
    ) -> "ContrastResults":
        """Test some linear restrictions on ``params`` jointly, as in statsmodels.

        Parameters
        ----------
        r_matrix : str, list of str, array_like or tuple
            Equations such as ``"age = 0, age^2 = 0"``; a matrix R; or (R, q), for R b = q.
        use_f : bool, optional
            Use the F distribution and not the chi-square. The default is to do so with clusters.
        scalar : bool, default True
            Give the statistic as a number, and not as a 1 by 1 array.
        """
        from statsmodels.stats.contrast import ContrastResults

        matrix, effect, null, covariance = self._restricted(r_matrix)
        # In its own units a cubic in earnings spans many orders of magnitude.
        error = np.sqrt(np.abs(np.diag(covariance)))
        values, vectors = np.linalg.eigh(covariance / np.outer(error, error))
        kept = values > ROUNDING * values[-1]
        count = int(np.linalg.matrix_rank(matrix * self.bse.fillna(0).to_numpy() / error[:, None]))
        if kept.sum() < count:
            raise DataError(
                f"The covariance has room for only {kept.sum()} of these {count} restrictions: "
                "there are too few clusters, or the terms are nearly collinear. Test fewer at "
                "once, or centre the covariates."
            )
        along = vectors[:, -count:].T @ ((effect - null) / error)
        total = float(along**2 @ (1 / values[-count:]))
        statistic = total if scalar else np.array([[total]])
        if self._t_df is not None if use_f is None else use_f:
            return ContrastResults(F=statistic / count, df_denom=self._df_resid, df_num=count)
        return ContrastResults(
            statistic=statistic, df_denom=count, distribution="chi2", dist_args=(count,)
        )

    def f_test(self, r_matrix: Restrictions) -> "ContrastResults":
        """``wald_test`` with the F distribution, as in statsmodels.

        Parameters
        ----------
        r_matrix : str, list of str, array_like or tuple
            Equations such as ``"age = 0, age^2 = 0"``; a matrix R; or (R, q), for R b = q.
        """
        return self.wald_test(r_matrix, use_f=True)

    def _restricted(self, restrictions: Restrictions) -> tuple[Array, Array, Array, Array]:
        """R, R b, q, and the covariance of R b."""
        names = list(self.params.index)
        if hasattr(restrictions, "to_numpy"):
            restrictions = np.asarray(restrictions)
        try:
            parsed = DesignInfo(names).linear_constraint(restrictions)
        except (PatsyError, ValueError, TypeError) as error:
            raise DataError(
                f"The restrictions cannot be read ({str(error).partition(chr(10))[0]}). Write "
                f"equations in {listing(names, 30)}, or a matrix with {len(names)} columns."
            ) from None
        matrix, null = parsed.coefs, parsed.constants.ravel()
        if not (np.isfinite(matrix).all() and np.isfinite(null).all() and matrix.any(axis=1).all()):
            raise DataError("Each restriction needs finite numbers, and at least one coefficient.")
        used = matrix.any(axis=0)
        if (unknown := used & self.params.isna().to_numpy()).any():
            raise DataError(
                f"The data do not identify {listing(self.params.index[unknown])}; leave it out "
                "of the restrictions."
            )
        own = matrix[:, used]
        covariance = own @ self._covariance[np.ix_(used, used)] @ own.T
        return matrix, own @ self.params.to_numpy()[used], null, covariance
