"""How far each arm's regression must reach to other rows. The outcome plays no part."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hetstats.estimation.covariance import FULL_LEVERAGE
from hetstats.linalg import Array, orthonormalize, triangle, whitener


@dataclass(frozen=True)
class ArmDesigns:
    """Each arm's design matrix R_d, as the map that makes it orthonormal.

    Some arm says nothing of a row that has a part along ``unidentified``.
    """

    whiteners: Sequence[Array]
    unidentified: Array

    @classmethod
    def of(cls, designs: Sequence[Array]) -> "ArmDesigns":
        """From each arm's rows, or from anything with the same cross-products."""
        whiteners, null_spaces = [], []
        length = np.linalg.norm(np.vstack(reduced := list(map(triangle, designs))), axis=0)
        for own in reduced:
            basis, kept = orthonormalize(own, length)
            whiteners.append(whitener(own, basis, kept))
            aliased = np.eye(len(length)) - whiteners[-1] @ basis.T @ own
            null_spaces.append(np.delete(aliased, kept, axis=1))
        return cls(whiteners, np.hstack(null_spaces))

    def identifies(self, terms: Array) -> Array:
        return (np.abs(terms @ self.unidentified) < 1e-5).all(axis=1)

    def leverage(self, terms: Array) -> Array:
        """The largest over the arms of h_d(x) = R(x)'(R_d'R_d)^-1 R(x); NaN if it is unidentified.

        It is the variance of the arm's fit at x, in units of one outcome's: at most one at the
        arm's own rows, and unbounded away from them.
        """
        largest = np.max([np.square(terms @ own).sum(axis=1) for own in self.whiteners], axis=0)
        return np.where(self.identifies(terms), largest, np.nan)

    def bound(self, sizes: Array) -> float:
        """The most leverage that a row can have, if no term is larger than these."""
        if self.unidentified.size:
            return np.inf
        return max(float(np.sum((sizes @ np.abs(own)) ** 2)) for own in self.whiteners)

    def variances(self, terms: Array, arm: Array, means: Array) -> Array:
        """These rows' part in the variance of each arm's fit at some ``means``: (arms, means).

        With a_i the weight of row i in that fit, it is the sum of a_i^2 / (1 - h_i): what HC3 gives
        on average when every outcome has variance one.
        """
        found = []
        for code, own in enumerate(self.whiteners):
            basis = terms[arm == code] @ own
            leverage = np.square(basis).sum(axis=1)
            inflation = 1 / np.where(leverage < FULL_LEVERAGE, 1 - leverage, 1)
            found.append(inflation @ np.square(basis @ (means @ own).T))
        return np.array(found)


def expected_loss(variances: Array, sizes: Array) -> float:
    """The largest ratio of a contrast's expected standard error to its difference in means'.

    Both arguments have a row for each arm, and a column for each group.
    """
    plain = 1 / np.maximum(sizes - 1, 1)
    ratios = (variances[1:] + variances[0]) / (plain[1:] + plain[0])
    return float(np.sqrt(ratios[np.minimum(sizes[1:], sizes[0]) > 1].max(initial=1)))
