"""The parts that a column can play in a test. A test declares those that it takes."""

from dataclasses import dataclass
from typing import Literal

RoleKind = Literal[
    "arms", "groups", "levels", "numbers", "flags", "weights", "probability", "start", "terms"
]


@dataclass(frozen=True)
class Role:
    """An argument that names data. Its ``kind`` says how it is read, and where it ends up.

    ===========  ===============================================================================
    arms         levels to compare: ``Rows.treatment`` and ``Rows.arm``
    groups       labels of any type, coded 0, 1, ... in ``Rows.groups``
    levels       any number of such labels, whose fixed effects are absorbed: ``Rows.levels``
    numbers      finite floats, in ``Rows.numbers``
    flags        the same, and only 0 or 1
    weights      the same, with mean one; a row with weight zero is left out
    probability  the same, strictly between 0 and 1; or a logit formula, read as terms
    start        when treatment began, from which the arms at one moment are made
    terms        a right-hand side, in ``Rows.matrices``
    ===========  ===============================================================================
    """

    name: str
    kind: RoleKind
    default: str | None = None


OUTCOME_ROLE = Role("outcome", "numbers")
TREAT = Role("treat", "arms")
TREAT_TIME = Role("treat_time", "start")
INSTRUMENT = Role("instrument", "arms")
RUNNING = Role("running", "numbers")
EVENT = Role("event", "flags")
PROPENSITY = Role("propensity", "probability")
CLUSTER = Role("cluster", "groups")
SECOND_CLUSTER = Role("second cluster", "groups")
STRATA = Role("strata", "groups")
WEIGHTS = Role("weights", "weights")
CONTROLS = Role("controls", "terms")
ABSORB = Role("absorb", "levels")
CONFOUNDERS = Role("confounders", "terms")
MODIFIERS = Role("modifiers", "terms", default="1")
UNIT = Role("panel", "groups")
PERIOD = Role("panel time", "groups")
