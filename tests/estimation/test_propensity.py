import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from hetstats.estimation.projector import Projector
from hetstats.estimation.propensity import fit_logit


@pytest.mark.parametrize("n_arms", [2, 3])
def test_the_logit_is_maximum_likelihood_with_weights_as_repeated_rows(n_arms):
    rng = np.random.default_rng(4)
    design, counts = sm.add_constant(rng.normal(size=(500, 2))), rng.integers(1, 4, 500)
    arm = np.argmax(np.outer(design[:, 1], range(n_arms)) + rng.gumbel(size=(500, n_arms)), axis=1)
    theirs = sm.MNLogit(arm.repeat(counts), design.repeat(counts, axis=0)).fit(disp=0)
    ours = fit_logit(Projector(design, 1.0 * counts), arm)
    assert_allclose([own.value for own in ours], theirs.predict(design).T[1:], rtol=1e-6)
