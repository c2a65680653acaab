"""The effect by periods since adoption: its table and its plot."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from hetstats.estimation.tails import critical_value, two_sided, uniform_critical_value
from hetstats.linalg import symmetric_root
from hetstats.questions.events import EventEffects
from hetstats.reporting import plots
from hetstats.reporting.labels import Labels
from hetstats.reporting.tables import Detail, PrintedTable, Report, fixed, measured_among
from hetstats.results.answers.frames import ExportedFrame
from hetstats.typing import Axes, Figure

SINCE = "periods since adoption"


class EventStudy(ExportedFrame):
    """A frame of average effects on the treated, by periods since adoption and perhaps by subgroup.

    ``nobs`` counts the treated units. Period -1 is the base, whose effect is zero by construction.
    The uniform band covers all the rows at once.
    """

    _metadata = ["_effect_label", "_alpha", "_notes"]

    def _report(self, labels: Mapping[str, str] | None) -> Report:
        words, rows = Labels(labels), list[Sequence[str]]()
        columns = ["effect", "std_err", "ci_lower", "ci_upper", "uniform_lower", "uniform_upper"]
        sizes = [*self["std_err"][self["std_err"] > 0], self[columns].abs().max(axis=None)]
        for name, own in self._by_group(words).items():
            rows += [[name, *[""] * 7]] if name else []
            for event, nobs, *numbers in own[["nobs", *columns]].itertuples():
                cells = ["" if np.isnan(own) else measured_among(own, sizes) for own in numbers]
                cells = ["0", *[""] * 5] if event == -1 else cells
                rows.append([Detail(event) if name else str(event), fixed(nobs, 0), *cells])
        header = ["Period", "units", "effect", "std err", "lower", "upper", "lower", "upper"]
        level = f"{100 * (1 - self._alpha):g}%"
        table = PrintedTable(
            header, rows, [("", 3), (f"{level} pointwise", 2), (f"{level} uniform", 2)]
        )
        notes = [
            "Periods count from adoption, and each effect is a change since period -1. The uniform "
            "band covers all the rows at once. Later periods hold only the earlier cohorts.",
            *map(str, self._notes),
        ]
        return Report(words.within(self._effect_label), (), [table], notes)

    def plot(
        self, *, labels: Mapping[str, str] | None = None, ax: Axes | None = None, **keywords: object
    ) -> Figure:
        """Plot the effects with both bands; returns the Figure.

        Parameters
        ----------
        labels : dict, optional
            What to print for a variable's name, or for a subgroup.
        ax : Axes, optional
            Where to draw. The default is a new figure.
        **keywords
            For matplotlib: ``figsize``, ``title``, ``xlabel``, ``ylim``, ``color`` and so on.
        """
        words = Labels(labels)
        names = SINCE.capitalize(), words.within(self._effect_label)
        return plots.event_study(self._by_group(words), names, self._alpha, ax, keywords)

    def _by_group(self, words: Labels) -> dict[str, pd.DataFrame]:
        frame = pd.DataFrame(self)
        if frame.index.nlevels == 1:
            return {"": frame}
        name, (codes, levels) = (
            str(frame.index.names[0]),
            pd.factorize(frame.index.get_level_values(0)),
        )
        shown = words.levels(name, levels)
        titles = [
            own if own != str(level) else f"{words.within(name)}: {own}"
            for own, level in zip(shown, levels, strict=True)
        ]
        return {title: frame[codes == code].droplevel(0) for code, title in enumerate(titles)}


def event_frame(
    effects: EventEffects, groups: pd.Index | None, alpha: float, seed: int
) -> EventStudy:
    """As in subgroups, each t ratio has one degree of freedom less than it has treated clusters."""
    events, found, counts, clusters = effects
    known, df = ~np.isnan(found.estimate) & (clusters > 1), np.maximum(clusters - 1, 1)
    columns = {"effect": found.estimate, **found.inference(alpha, df)}
    error = np.where(known, found.std_err, 0)
    root = symmetric_root(np.nan_to_num(found.covariance) * np.outer(known, known))
    each = two_sided(uniform_critical_value(root, error, alpha, None, seed), None)
    margin = critical_value(float(each), df) * error
    columns |= {"uniform_lower": found.estimate - margin, "uniform_upper": found.estimate + margin}
    # One treated unit gives an effect, and no estimate of its noise.
    frame = pd.DataFrame(columns).where(
        np.outer(known, [*map(bool, columns)]) | (np.arange(len(columns)) == 0)
    )
    frame.insert(0, "nobs", counts.astype(int))
    size = len(frame) // len(events)
    base = frame[events.index(min(e for e in events if e >= 0)) * size :][:size].copy()
    base.iloc[:, 1:] = 0.0
    frame = pd.concat([frame, base.assign(pvalue=np.nan)])
    event, group = np.repeat([*events, -1], size), np.tile(np.arange(size), len(events) + 1)
    order = np.lexsort([event, group])
    index = pd.Index(event[order], name="event_time")
    if groups is not None:
        index = pd.MultiIndex.from_arrays([groups[group[order]], index])
    table = EventStudy(frame.iloc[order].set_axis(index))
    table._alpha = alpha
    return table
