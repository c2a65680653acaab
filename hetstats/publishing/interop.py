"""Standing beside regressions: in statsmodels' ``summary_col``, and in maketables."""

import math
import re
from collections.abc import Mapping, Sequence

import pandas as pd

from hetstats.errors import DataError, check_choice
from hetstats.publishing.coefficients import Coefficients, ModelNames
from hetstats.publishing.digest import Digest
from hetstats.publishing.labelled import Labelled
from hetstats.reporting.labels import PRODUCT
from hetstats.reporting.tables import probability


class MaketablesColumn:
    """The plug-in interface of maketables, which reads these attributes by name."""

    def _digest(self) -> Digest:
        raise NotImplementedError

    def _column_estimates(self) -> Sequence[Labelled]:
        return self._digest().averages

    def to_list(self) -> list["MaketablesColumn"]:
        """This result as a column of maketables, which calls it.

        maketables takes anything that has ``params`` for a statsmodels regression before it looks
        for the plug-in, and would set our ``age`` beside a regression's main effect of age.
        """
        return [BareColumn(self._digest(), self._column_estimates())]

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        digest = self._digest()
        # maketables fails on an empty column, and prints NaN as a dash.
        blank = Labelled(digest.fact("Treatment"), math.nan, math.nan)
        estimates, df = self._column_estimates() or [blank], digest.df
        rows = [(own.estimate, own.std_err, own.ratio, own.pvalue(df)) for own in estimates]
        index = pd.Index([own.label for own in estimates], name="Coefficient", dtype=object)
        return pd.DataFrame(rows, index, ["b", "se", "t", "p"], dtype=float)

    def __maketables_stat__(self, key: str) -> int | str | None:
        """``N``, ``se_type``, or a test's p-value, by its row name or as ``p: `` and its null."""
        digest = self._digest()
        for test in digest.tests:
            if key in (test.name, f"p: {test.null}"):
                return None if test.reason else str(probability(test.pvalue))
        clusters = "+".join(digest.clusters)
        errors = f"by: {clusters}" if clusters else digest.fact("Covariance Type") or None
        return digest.nobs if key == "N" else errors if key == "se_type" else None

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return ["N", *(f"p: {test.null}" for test in self._digest().tests)]

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        return {test.name: f"p: {test.null}" for test in self._digest().tests}

    @property
    def __maketables_depvar__(self) -> str:
        return self._digest().outcome

    @property
    def __maketables_fixef_string__(self) -> str | None:
        return "+".join(self._digest().fixed_effects) or None


class BareColumn(MaketablesColumn):
    """The plug-in's attributes and no others."""

    def __init__(self, digest: Digest, estimates: Sequence[Labelled]) -> None:
        self._found, self._estimates = digest, estimates

    def _digest(self) -> Digest:
        return self._found

    def _column_estimates(self) -> Sequence[Labelled]:
        return self._estimates


class Interacted(Coefficients, MaketablesColumn):
    """The effect function's coefficients, under the names of an OLS on ``treatment * series``.

    It has a regression's ``params``, ``bse``, ``pvalues``, ``conf_int()``, ``t_test()`` and
    ``nobs``, so it lines up with one in ``summary_col`` and in maketables.
    """

    def __init__(self, digest: Digest, names: list[str], source: Coefficients) -> None:
        self._keep(names, source._to_params, source._centred, source._df_resid)
        self._shown, self.nobs = digest, digest.nobs
        self.model = ModelNames(digest.outcome, names)

    def __repr__(self) -> str:
        return repr(self.__maketables_coef_table__)

    def rename(self, names: Mapping[str, str]) -> "Interacted":
        """The same view, with some variables spelt as your regression spells them.

        Parameters
        ----------
        names : dict
            Such as ``{"treated": "treated[T.True]"}``, for a column of booleans.
        """
        if not isinstance(names, Mapping):
            raise DataError("rename takes a dict, such as {'treated': 'treated[T.True]'}.")
        terms = [re.split(PRODUCT, term) for term in self.params.index]
        for name in names:
            check_choice("names", name, list(dict.fromkeys(own for term in terms for own in term)))
        index = [":".join(names.get(own, own) for own in term) for term in terms]
        return Interacted(self._shown, index, self)

    def _digest(self) -> Digest:
        return self._shown

    def _column_estimates(self) -> list[Labelled]:
        return list(map(Labelled, self.params.index, self.params, self.bse))
