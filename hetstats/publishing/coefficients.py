"""The effect function's coefficients, as statsmodels and the tools built on it expect them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd
from patsy import DesignInfo, PatsyError

from hetstats.errors import DataError, listing
from hetstats.estimation.estimates import Estimates
from hetstats.linalg import Array
from hetstats.typing import ArrayLike

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults

#: Equations such as ``"age = 0, educ = 2 * age"``; a matrix R, for R b = 0; or a pair (R, q).
Restrictions: TypeAlias = str | Sequence[str] | ArrayLike | tuple[ArrayLike, ArrayLike]

# An eigenvalue below this share of the largest is rounding.
ROUNDED = 1e-12


@dataclass(frozen=True)
class ModelNames:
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

    def _keep(
        self, names: Sequence[str], to_params: Array, centred: Estimates, df_resid: int
    ) -> None:
        """Tests work in the ``centred`` basis, which ``to_params`` maps to the user's units."""
        self._to_params, self._centred, self._df_resid = to_params, centred, centred.df or df_resid
        self._found = found = centred.mapped(to_params)
        self.params, self.bse = (pd.Series(own, names) for own in (found.estimate, found.std_err))
        self.tvalues = self.params / self.bse
        self.pvalues = pd.Series(found.inference(0.05)["pvalue"], names)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of ``params``."""
        return pd.DataFrame(self._found.covariance, self.params.index, self.params.index, copy=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals for ``params``.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the coverage.
        """
        ends = self._found.band(alpha)
        return pd.DataFrame({0: ends["ci_lower"], 1: ends["ci_upper"]}, self.params.index)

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

        _, centred, null = self._restricted(r_matrix)
        found = self._centred.mapped(centred)
        effect, error = found.estimate, found.std_err
        shared = {"effect": effect, "sd": error, "df_denom": self._df_resid}
        if self._centred.df is not None if use_t is None else use_t:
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

        matrix, centred, null = self._restricted(r_matrix)
        lengths = np.linalg.norm(centred, axis=1)
        rows, sizes, axes = np.linalg.svd(centred / lengths[:, None], full_matrices=False)
        count = int(np.linalg.matrix_rank(matrix / np.linalg.norm(matrix, axis=1)[:, None]))
        count = max(count, np.sum(sizes > ROUNDED * sizes[0]))
        found = self._centred.mapped(axes[:count])
        values, vectors = np.linalg.eigh(found.covariance)
        kept = (values > ROUNDED * values[-1])[::-1] & (sizes[:count] > 1e-15 * sizes[0])
        if kept.sum() < count:
            raise DataError(
                f"The covariance has room for only {kept.sum()} of these {count} restrictions: "
                "there are too few clusters, or the terms are nearly collinear. Test fewer at once."
            )
        distance = found.estimate - (null / lengths) @ rows[:, :count] / sizes[:count]
        total = float((distance @ vectors) ** 2 @ (1 / values))
        statistic = total if scalar else np.array([[total]])
        if self._centred.df is not None if use_f is None else use_f:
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

    def _restricted(self, restrictions: Restrictions) -> tuple[Array, Array, Array]:
        """R, the same restrictions on the centred basis, and q."""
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
        return matrix, matrix[:, used] @ self._to_params[used], null
