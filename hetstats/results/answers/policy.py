"""A rule of whom to treat, in words, with what it gains."""

import html
import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from hetstats.errors import Note
from hetstats.estimation.estimates import Estimates
from hetstats.estimation.records import AverageEffect
from hetstats.inputs.newdata import rows_to_predict
from hetstats.inputs.sample import Sample
from hetstats.publishing.labelled import estimates_table
from hetstats.questions.policy import Condition, TreatmentRule
from hetstats.reporting.labels import Labels
from hetstats.reporting.tables import PrintedTable, Report, fixed, measured
from hetstats.results.answers.frames import ExportedFrame
from hetstats.typing import Data

RIVALS = {"gain_over_all": "treating everyone", "gain_over_none": "treating no one"}


class Policy(ExportedFrame):
    """A rule of whom to treat. The frame has its two gains, which are net of the cost.

    Attributes
    ----------
    rule : str
        The rule in words.
    share : float
        The weighted share of the fitted rows that it treats.
    gain_over_all, gain_over_none : AverageEffect
        How much better the average person does than if everyone were treated, or no one. Both are
        measured on rows that the rule has not seen.
    """

    _metadata = ["rule", "share", *RIVALS, "_rule", "_sample", "_title", "_alpha", "_df", "_notes"]
    gain_over_all: AverageEffect
    gain_over_none: AverageEffect

    def __repr__(self) -> str:
        lines = textwrap.wrap(f"{self.rule} {self._verdict}", 78)
        return "\n".join([*lines, self.to_string(float_format=measured)])

    def _repr_html_(self) -> str:
        text = html.escape(f"{self.rule} {self._verdict}")
        return f"<p>{text}</p>{self.to_html(float_format=measured)}"

    def predict(self, newdata: Data | None = None) -> pd.Series:
        """Whether the rule treats each row: 1 or 0, and NaN where a covariate is missing.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The covariates of the people to decide on. The default is the fitted rows.
        """
        _, part, index = rows_to_predict(self._sample, newdata)
        treated = np.full(len(index), np.nan)
        if len(part):
            treated[part.position] = self._rule(part.columns, len(part))
        return pd.Series(treated, index, name="treat")

    @property
    def _verdict(self) -> str:
        if not any(self._rule.leaves):
            return "No rule was found that beats both treating everyone and treating no one."
        if unbeaten := [text for name, text in RIVALS.items() if not getattr(self, name).lower > 0]:
            return f"This rule does not clearly beat {' or '.join(unbeaten)}."
        return "This rule beats both treating everyone and treating no one."

    def _report(self, labels: Mapping[str, str] | None) -> Report:
        words, names = Labels(labels), (f"Gain over {text}" for text in RIVALS.values())
        rule = [rule_in_words(self._rule, words), fixed(self.share, 2)]
        rows = list(zip(names, self["estimate"], self["std_err"], strict=True))
        tables = [
            PrintedTable(["Rule", "share treated"], [rule]),
            estimates_table(rows, self._df, self._alpha),
        ]
        return Report(
            words.within(self._title), (), tables, [self._verdict, *map(str, self._notes)]
        )


def _condition_in_words(condition: Condition, holds: bool, words: Labels) -> str:
    name = words(condition.name)
    if condition.threshold is not None:
        threshold = np.format_float_positional(condition.threshold, trim="-")
        return f"{name} {'>' if holds else '<='} {threshold}"
    inside, outside = (condition.levels, condition.others)[:: 1 if holds else -1]
    verb, levels = ("is not", outside) if len(outside) < len(inside) else ("is", inside)
    texts = words.levels(condition.name, levels)
    return f"{name} {verb} {texts[0] if len(texts) == 1 else 'one of ' + ', '.join(texts)}"


def rule_in_words(rule: TreatmentRule, words: Labels) -> str:
    if not any(rule.leaves):
        return "Treat everyone." if rule.leaves else "Treat no one."
    leaves = (
        " and ".join(_condition_in_words(*own, words) for own in leaf) for leaf in rule.leaves
    )
    return f"Treat if {'; or if '.join(leaves)}."


def policy_frame(
    rule: TreatmentRule,
    gains: Estimates,
    sample: Sample,
    title: str,
    notes: Sequence[Note],
    alpha: float,
) -> Policy:
    table = Policy({"estimate": gains.estimate, **gains.inference(alpha)}, list(RIVALS))
    table._rule, table._sample, table._title, table._notes = rule, sample, title, list(notes)
    table._alpha, table._df, table.rule = alpha, gains.df, rule_in_words(rule, Labels(None))
    table.share = float(np.average(table.predict(), weights=sample.rows.case_weights))
    table.gain_over_all, table.gain_over_none = (
        AverageEffect.of(*own, gains.df, alpha)
        for own in zip(RIVALS, gains.estimate, gains.std_err, strict=True)
    )
    return table
