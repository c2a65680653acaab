"""The notes of a paper's table: what its reader needs in order to know what was done."""

import re
from collections.abc import Mapping, Sequence

from hetstats.errors import listing
from hetstats.publishing.digest import Digest
from hetstats.publishing.remarks import attributed, warnings_of
from hetstats.reporting.labels import Labels

# The header's facts that are lists of variables, and the sentence for each.
VARIABLES = {
    "Confounders": "Effects are averaged over {}.",
    "Controls": "Controls are {}.",
    "Modifiers": "The modifiers are {}.",
    "Strata": "Strata are {}.",
    "Event": "The indicator of an uncensored outcome is {}.",
    "Running variable": "The running variable is {}.",
    "Weights": "Rows are weighted by {}.",
}
GLOSSARY = {
    "(KS)": "KS is the Kolmogorov-Smirnov statistic.",
    "(CvM)": "CvM is the Cramér-von Mises statistic.",
}
# Where a fit's notes name variables. Elsewhere a name such as "rows" may be an ordinary word.
NAMES_IN_NOTES = (
    r"(?<= with missing values \().*(?=\)\.$)"
    r"|(?<=^Dropped as constant or collinear: ).*(?=\.$)"
    r"|^.*(?= was stored as text )"
    r"|(?<=^Labels of ).*?(?= that look alike )"
)
# Whom an average describes unless a note says otherwise.
USUAL_SCOPES = (
    "The average describes everyone in the sample.",
    "The average describes all the compliers.",
)


def notes_on(digests: Mapping[str, Digest], rows: Sequence[str], labels: Labels) -> list[str]:
    notes = attributed({name: _sentences(own, rows, labels) for name, own in digests.items()})
    nulls = [test.null for own in digests.values() for test in own.tests if test.name in rows]
    terms = [text for end, text in GLOSSARY.items() if any(null.endswith(end) for null in nulls)]
    return [*terms, *notes]


def _sentences(digest: Digest, rows: Sequence[str], labels: Labels) -> list[str]:
    arms = digest.fact("Treated / reference").rpartition(" / ")
    treatment = f"The treatment is {labels.within(digest.fact('Treatment'))}"
    if digest.fact("Dose"):
        treatment += ", and effects are per unit of it."
    else:
        treatment += "." if arms[::2] == ("1", "0") else f" ({arms[0]} against {arms[2]})."
    instrument = digest.fact("Instrument").removesuffix(" (1 vs 0)")
    covariates = [labels.term(name, digest.covariates) for name in digest.covariates]
    authors = re.sub(r',? "[^"]*"', "", digest.source)
    authors = re.sub(r"(?:, [A-Z]\w+)+ and [A-Z]\w+", " et al.", authors).replace("..", ".")
    return [
        treatment,
        instrument
        and f"The instrument is {labels.within(instrument)}, so effects are those of compliers.",
        f"X is {listing(covariates, 30)}." if covariates else "There are no covariates X.",
        *(
            sentence.format(labels.within(digest.fact(name)))
            for name, sentence in VARIABLES.items()
            if digest.fact(name)
        ),
        "" if digest.scope in USUAL_SCOPES else digest.scope,
        _errors(digest, labels),
        *([_pvalues(digest, rows), f"Tests follow {authors}"] if rows else []),
        *(
            re.sub(NAMES_IN_NOTES, lambda names: labels.within(names[0]), note.text)
            for note in digest.notes
            if not note.doubt
        ),
        *warnings_of(digest, rows),
    ]


def _errors(digest: Digest, labels: Labels) -> str:
    kind = digest.fact("Covariance Type").partition(",")[0]
    if clusters := ", ".join(map(labels.within, digest.clusters)):
        return f"Errors are clustered by {clusters}" + f" ({kind})" * bool(kind) + "."
    if kind == "nonrobust":
        return "Errors assume a constant variance in each arm."
    return kind and f"Errors are robust ({kind})."


def _pvalues(digest: Digest, rows: Sequence[str]) -> str:
    tests = [test for test in digest.tests if test.name in rows and not test.reason]
    plain = [test for test in tests if test.name not in digest.simulated]
    law = "chi-square" if digest.df is None else "F"
    origin = f"the {law} distribution" if all(t.df > 0 for t in plain) else "large-sample theory"
    if len(plain) == len(tests):
        return f"P-values are from {origin}." if tests else ""
    if assignments := digest.fact("Assignments"):
        return f"P-values are from reassignments of the treatment ({assignments})."
    nulls = listing(f'"{test.null}"' for test in plain)
    exception = f", but for {nulls} from {origin}" if plain else ""
    return f"P-values use {digest.reps:,} bootstrap draws{exception}."
