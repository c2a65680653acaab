"""The facts at the head of a summary."""

from collections.abc import Sequence

from hetstats.errors import listing
from hetstats.inputs.roles import SECOND_CLUSTER
from hetstats.inputs.sample import Sample


def header(sample: Sample, own: Sequence[tuple[str, str]], reps: int) -> list[tuple[str, str]]:
    """What every test says of its sample, around a fit's ``own`` facts."""
    labels = sample.labels
    treatment, order = sample.treatment, [*range(1, len(sample.arms)), 0]
    sizes = " / ".join(f"{sample.sizes[arm]}" for arm in order)
    facts = [
        ("Dep. Variable", labels["outcome"]),
        ("No. Observations", str(sample.n_rows)),
        ("Treatment", treatment.name),
    ]
    levels = " / ".join(map(str, [*treatment.levels[1:], treatment.levels[0]]))
    facts += [("Treated / reference", levels) if len(treatment) > 1 else ("Dose", "continuous")]
    if sample.instrument is not None:
        facts.append(("Instrument", sample.instrument.describe()))
    if len(sample.arms) > 1:
        name = "Arm sizes" if sample.panel is None else "Units treated / not"
        facts += [(name if sample.instrument is None else "Instrument arms", sizes)]
    facts += [("Rows dropped (missing)", str(sample.n_dropped)), *own]
    for side in filter(sample.designs.__contains__, ("controls", "confounders")):
        facts.append((side.title(), listing(f.label for f in sample.designs[side].factors)))
    if "cluster" in labels:
        ways = [f"{labels['cluster']} ({sample.n_clusters})"]
        if sample.has(second := SECOND_CLUSTER.name):
            ways.insert(0, f"{labels[second]} ({sample.rows.groups[second].max() + 1})")
        facts.append(("Clusters", ", ".join(ways)))
    if "weights" in labels:
        facts.append(("Weights", labels["weights"]))
    return [*facts, ("Bootstrap draws", str(reps or "none"))]
