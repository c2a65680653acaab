"""Subgroups' effects as a forest plot, and the text that stands beside it."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from hetstats.publishing.groups import GroupDigest
from hetstats.reporting.forest import Margins, forest
from hetstats.reporting.labels import Labels
from hetstats.reporting.tables import decimals_for, probability
from hetstats.typing import Axes, Figure


def _written(value: float, decimals: int) -> str:
    return f"{value:,.{decimals}f}".replace("-", "\N{MINUS SIGN}")


def _arm(lines: pd.DataFrame, arm: str, counts_events: bool, decimals: int) -> list[str]:
    def cell(size: float, mean: float, events: float) -> str:
        if np.isnan(size) or np.isnan(mean):
            return "" if np.isnan(size) else f"{size:,.0f}"
        if counts_events:
            return f"{events:,.0f}/{size:,.0f}"
        return f"{_written(mean, decimals)} ({size:,.0f})"

    return list(map(cell, *(lines[f"{what}_{arm}"] for what in ("nobs", "mean", "events"))))


def forest_of(
    groups: GroupDigest, words: Labels, ax: Axes | None, keywords: Mapping[str, object]
) -> Figure:
    """Each variable heads its subgroups, with its p for interaction. The overall effect is last."""
    parts, headings, tests = [], [], list[str]()
    for name, own in groups.by_variable(words).items():
        pvalue = groups.equality[name].pvalue
        headings.append(len(tests))
        tests += ["not tested" if np.isnan(pvalue) else probability(pvalue), *[""] * len(own)]
        parts.append(own.reset_index(drop=True).reindex(range(-1, len(own))))
        parts[-1].index = [words.within(name), *own.index]
    lines = pd.concat([*parts, groups.overall.set_axis([words("Overall")])])

    is_ratio, numbers = groups.scale != "difference", lines[["effect", "ci_lower", "ci_upper"]]
    decimals = 2 if is_ratio else decimals_for(lines["std_err"].median(), 2)
    estimates = [
        "{} ({} to {})".format(*(_written(value, decimals) for value in own))
        if np.isfinite(own).all()
        else "no estimate" * (line not in headings)
        for line, own in enumerate(numbers.to_numpy())
    ]
    counts = groups.overall["events_treated"].notna().all()
    means = decimals_for(groups.overall["mean_reference"].abs().max(), 3) if is_ratio else decimals
    what = "events/n" if counts else "mean (n)" if lines["mean_treated"].notna().any() else "n"
    left = {
        f"{words.within(heading)}\n{what}": _arm(lines, arm, counts, means)
        for arm, heading in zip(("treated", "reference"), groups.arms, strict=True)
        if lines[f"nobs_{arm}"].notna().any()
    }
    right = {f"{groups.quantity}\n({100 * (1 - groups.alpha):g}% CI)": estimates}
    return forest(
        lines,
        (words.within(groups.label), ""),
        ax,
        Margins(left, right | {"p for\ninteraction": [*tests, ""]}),
        headings=headings,
        overall=len(lines) - 1,
        is_ratio=is_ratio,
        keywords=keywords,
    )
