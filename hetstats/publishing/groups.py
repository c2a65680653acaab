"""All that a paper's table or a forest plot shows of some subgroups."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from hetstats.errors import Note
from hetstats.estimation.records import HypothesisTest
from hetstats.reporting.labels import Labels
from hetstats.typing import Scale


@dataclass(frozen=True)
class GroupDigest:
    """One outcome's subgroups.

    Attributes
    ----------
    by_variable : from the user's labels, to each variable's lines under their printed names
    overall : the same line for all the rows
    label, quantity : the effect in words, and in one or two
    arms : the headings of the treated arm and the reference; with an instrument they are its own
    """

    by_variable: Callable[[Labels], Mapping[str, pd.DataFrame]]
    equality: Mapping[str, HypothesisTest]
    overall: pd.DataFrame
    outcome: str
    label: str
    quantity: str
    arms: Sequence[str]
    scale: Scale
    alpha: float
    notes: Sequence[Note]


class PublishedGroups:
    """What a table of subgroups can be made of."""

    def _group_digest(self) -> GroupDigest:
        raise NotImplementedError
