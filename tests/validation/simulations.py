"""Cells of the papers' simulation tables beside ours. The papers' figures are in percent."""

from hetstats import DistributionTest, ProjectionTest, UnobservedHetTest, VarianceTest
from hetstats.simulation import HsuHuangXu, Jin, SantAnna, ZhouGuoZhu
from tests.pages import table
from tests.validation.cells import rates

# The chi-square test at 5%, for K = 2, 3 and 4.
JIN = {
    (True, 100): (5.4, 9.2, 11.6),
    (True, 500): (4.0, 7.6, 8.1),
    (True, 1000): (4.3, 9.7, 10.4),
    (False, 100): (96.6, 99.3, 99.2),
}
# KS and CvM with n = 100 and 30% censored, then with n = 300 and 10% and 30%.
SANTANNA = {
    "i": ((4.8, 5.2), (5.1, 5.4), (4.9, 5.0)),
    "ii": ((5.1, 5.4), (5.1, 5.3), (5.2, 5.0)),
    "iii": ((61.0, 87.2), (99.8, 100.0), (92.4, 100.0)),
    "iv": ((73.5, 95.1), (99.9, 100.0), (94.8, 100.0)),
}
# n = 1000 and c = 1, for gamma = 1, 0.75 and 0.5.
HSU = {
    ("discrete", 0.25): (1.05, 4.9, 41.45),
    ("discrete", 0.5): (2.35, 10.05, 68.6),
    ("discrete", 0.75): (1.8, 7.0, 51.35),
    ("continuous", 0.5): (5.05, 7.75, 83.7),
}
# n = 200 and q = 3, for a = 0 and 0.4; and design 1's size by bandwidth.
ZHOU = {1: (4.6, 99.6), 2: (4.1, 80.6), 3: (4.7, 91.4), 4: (4.3, 76.7)}
ZHOU_BANDWIDTHS = {0.6: 4.4, 1.6: 3.7}


def jin():
    rows = []
    for (null, n), printed in JIN.items():
        design, label = Jin(null, 0.6 if n == 500 else 0.55), f"Jin, {null}, {n}"
        cells = []
        for degree, paper in enumerate(printed, 1):
            ours = rates(
                f"{label}, {degree}", VarianceTest, design, n, degree=degree, cov_type="HC0", reps=0
            )
            cells.append(f"{paper} / {ours['zero_conditional']}")
        default = rates(label, VarianceTest, design, n)["zero_conditional"]
        rows.append(["Table 1 (size)" if null else "Table 2 (power)", n, *cells, default])
    return table(["paper / `HC0`", "n", "K = 2", "K = 3", "K = 4", "default"], rows)


def santanna():
    rows = []
    for name, printed in SANTANNA.items():
        for (n, share), paper in zip(((100, 0.3), (300, 0.1), (300, 0.3)), printed, strict=True):
            ours = rates(
                f"Sant'Anna, {name}, {n}, {share}",
                DistributionTest,
                SantAnna(name, share),
                n,
                degree=2 if n == 100 else 3,
            )
            rows.append(
                [
                    name,
                    n,
                    f"{share:.0%}",
                    paper[0],
                    ours["distribution_ks"],
                    paper[1],
                    ours["distribution_cvm"],
                ]
            )
    return table(
        ["design", "n", "censored", "KS, paper", "KS, ours", "CvM, paper", "CvM, ours"], rows
    )


def hsu():
    rows = []
    for (covariate, offered), printed in HSU.items():
        method = "cells" if covariate == "discrete" else "kernel"
        for gamma, paper in zip((1, 0.75, 0.5), printed, strict=True):
            design, label = (
                HsuHuangXu(covariate, gamma, offered),
                f"Hsu, {covariate}, {offered}, {gamma}",
            )
            own = rates(label, UnobservedHetTest, design, 1000, method=method)["homogeneous"]
            default = rates(f"{label}, series", UnobservedHetTest, design, 1000)["homogeneous"]
            rows.append(
                [f"{covariate}, `{method}`", str(offered), str(gamma), str(paper), own, default]
            )
    return table(["covariate, method", "p", "γ", "paper", "that method", "default"], rows)


def zhou():
    cases = [
        (f"{number}, a = {a}", ZhouGuoZhu(number, a), paper)
        for number, printed in ZHOU.items()
        for a, paper in zip((0, 0.4), printed, strict=True)
    ]
    cases += [
        (f"4 with a baseline, a = {a}", ZhouGuoZhu(4, a, baseline=True), "") for a in (0, 0.4)
    ]
    rows = [
        [label, paper]
        + [
            rates(f"Zhou, {label}, {s}", ProjectionTest, design, 200, score=s)["sufficient"]
            for s in ("ipw", "aipw")
        ]
        for label, design, paper in cases
    ]
    for multiple, paper in ZHOU_BANDWIDTHS.items():
        label = f"1, a = 0, bandwidth {multiple}"
        ours = rates(
            f"Zhou, {label}", ProjectionTest, ZhouGuoZhu(1), 200, score="ipw", bandwidth=multiple
        )
        rows.append([label, paper, ours["sufficient"], ""])
    return table(["design", "paper", "`ipw`", "default"], rows)
