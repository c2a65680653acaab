import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.survfunc import SurvfuncRight

from hetstats.estimation.dual import Dual
from hetstats.estimation.durations.kaplan_meier import CensoringWeights
from hetstats.estimation.durations.scores import Durations, perturbed
from hetstats.estimation.projector import Projector
from hetstats.estimation.propensity import fit_logit
from hetstats.simulation import Teaching

DATA = Teaching(censoring=0.4, compliance=0.7, confounding=0.5).sample(200, rng=1)
TIME, EVENT = np.ceil(3 * DATA.y.to_numpy()), DATA.event.to_numpy() == 1
WEIGHTS = np.random.default_rng(1).uniform(0.5, 2, 200)


@pytest.mark.parametrize("time", [TIME, DATA.y.to_numpy()], ids=["ties", "no ties"])
def test_weights_add_up_to_the_kaplan_meier_curve_in_each_cell(time):
    cell = DATA.w.to_numpy()
    mass = Dual(WEIGHTS[:, None], np.zeros((200, 0)))
    jumps = CensoringWeights(time, EVENT, cell).applied_to(mass).value[:, 0]
    for own in (cell == 0, cell == 1):
        curve = SurvfuncRight(time[own], EVENT[own], freq_weights=WEIGHTS[own])
        ours = [jumps[own & (time <= t)].sum() / WEIGHTS[own].sum() for t in curve.surv_times]
        assert_allclose(ours, 1 - curve.surv_prob, atol=1e-12)


@pytest.mark.parametrize("trimmed", [False, True])
def test_the_derivative_matches_a_finite_difference(trimmed):
    def scores(mass):
        regressors = Projector(np.column_stack([np.ones(200), DATA.x1, DATA.x2]), mass.value[:, 0])
        (propensity,) = fit_logit(regressors, DATA.z.to_numpy() == 1)
        taken = DATA.w.to_numpy()
        censoring = CensoringWeights(np.minimum(TIME, 4), EVENT | (TIME >= 4), taken)
        found = Durations(TIME, EVENT, taken, propensity, 4, trimmed, censoring).scores(mass)
        return found.estimates | dict(enumerate(found.processes))

    mass, step = perturbed(WEIGHTS, np.random.default_rng(2).normal(size=(200, 1))), 1e-5
    above, below = (
        scores(Dual(mass.value + s * mass.tangent, mass.tangent)) for s in (step, -step)
    )
    for name, exact in scores(mass).items():
        assert_allclose(
            exact.tangent, (above[name].value - below[name].value) / (2 * step), atol=1e-8
        )
