"""The simulation designs of the papers. Crump, Hotz, Imbens and Mitnik have none."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np
import pandas as pd
from scipy import special

from hetstats.errors import DataError, check_between, check_choice, check_count
from hetstats.simulation.designs import Design


@dataclass(frozen=True)
class Jin(Design):
    """Jin's design: normal errors for controls, and t errors with 4 df for the treated.

    Parameters
    ----------
    null : bool, default True
        Both variances are exp(x), as in Table 1; otherwise the treated one is x^2, as in Table 2.
    treated_share : float, default 0.55
        The paper has 0.55 with 100 and 1,000 rows, and 0.6 with 500.

    Examples
    --------
    >>> from hetstats.simulation import Jin
    >>> int(Jin().sample(100, rng=1)["w"].sum())
    55
    """

    null: bool = True
    treated_share: float = 0.55

    def __post_init__(self) -> None:
        check_between("treated_share", self.treated_share, 0, 1)

    def _draw(self, n: int, rng: np.random.Generator) -> pd.DataFrame:
        x, treated = rng.random(n), np.arange(n) < round(self.treated_share * n)
        variance = np.exp(x) if self.null else x**2
        if_treated = 5 * x**2 + 2 * x + rng.standard_t(4, n) * np.sqrt(variance / 2)
        if_not = x + rng.standard_normal(n) * np.exp(x / 2)
        return pd.DataFrame(
            {"y": np.where(treated, if_treated, if_not), "w": treated.astype(int), "x": x}
        )


# The means of the untreated and of the treated duration, each as 1 / (a + b x).
RATES = {
    "i": ((1.1, 1), (1.1, 1)),
    "ii": ((1.1, 1), (1.1, 1)),
    "iii": ((1.1, 1), (0.1, 1)),
    "iv": ((1.1, 2), (0.1, 1)),
}


@cache
def _censoring_rate(intercept: float, slope: float, arm: int | None, share: float) -> float:
    """The rate of the exponential censoring that censors this share of an arm, or of both."""
    from scipy.optimize import brentq

    x = (np.arange(1000) + 0.5) / 1000
    density = None if arm is None else (x if arm else 1 - x)

    def excess(rate: float) -> float:
        return float(np.average(rate / (rate + intercept + slope * x), weights=density)) - share

    return float(brentq(excess, 0, 1e6))


@dataclass(frozen=True)
class SantAnna(Design):
    """Sant'Anna's four designs: exponential durations, x uniform, and P(treated | x) = x.

    The paper does not give the constants of its censoring times, a + b Exponential(1). Here
    a = 0, and b gives the stated share.

    Parameters
    ----------
    design : {"i", "ii", "iii", "iv"}
        The null is true in "i", and in "ii", where the treated are censored more.
    censoring : float, default 0
        The share censored; the paper has 0, 0.1 and 0.3.

    Examples
    --------
    >>> from hetstats.simulation import SantAnna
    >>> round(float(SantAnna("ii", 0.3).sample(100_000, rng=1)["event"].mean()), 2)
    0.7
    """

    design: Literal["i", "ii", "iii", "iv"] = "i"
    censoring: float = 0.0

    def __post_init__(self) -> None:
        check_choice("design", self.design, list(RATES))
        if not 0 <= self.censoring < 0.85:
            raise DataError(f"censoring={self.censoring!r} must be a share from 0 to below 0.85.")

    @property
    def roles(self) -> Mapping[str, object]:
        return {"treat": "w", "event": "event"} if self.censoring else {"treat": "w"}

    def _draw(self, n: int, rng: np.random.Generator) -> pd.DataFrame:
        x = rng.random(n)
        arm = (rng.random(n) < x).astype(int)
        intercept, slope = np.array(RATES[self.design])[arm].T
        duration, follow_up = rng.exponential(1 / (intercept + slope * x)), np.full(n, np.inf)
        if self.censoring:
            gap = min(self.censoring / 2, 0.1) if self.design == "ii" else 0
            rates = [
                _censoring_rate(*line, None if self.design == "i" else index, self.censoring + side)
                for index, (line, side) in enumerate(
                    zip(RATES[self.design], (-gap, gap), strict=True)
                )
            ]
            follow_up = rng.exponential(1 / np.array(rates)[arm])
        event = (duration <= follow_up).astype(int)
        return pd.DataFrame(
            {"y": np.minimum(duration, follow_up), "w": arm, "x": x, "event": event}
        )


@dataclass(frozen=True)
class HsuHuangXu(Design):
    """Hsu, Huang and Xu's two designs: an offer that half take up, by their unobserved error.

    Parameters
    ----------
    covariate : {"discrete", "continuous"}
        x is uniform on 1 to 4, or on the unit interval.
    gamma : float, default 1
        The untreated error's scale. The null is true at 1.
    offered : float, default 0.5
        The share offered treatment.

    Examples
    --------
    >>> from hetstats.simulation import HsuHuangXu
    >>> dict(HsuHuangXu("continuous", gamma=0.75).roles)
    {'treat': 'w', 'instrument': 'z'}
    """

    covariate: Literal["discrete", "continuous"] = "discrete"
    gamma: float = 1.0
    offered: float = 0.5

    def __post_init__(self) -> None:
        check_choice("covariate", self.covariate, ("discrete", "continuous"))
        check_between("offered", self.offered, 0, 1)

    @property
    def formula(self) -> str:
        return "y ~ C(x)" if self.covariate == "discrete" else "y ~ x"

    @property
    def roles(self) -> Mapping[str, object]:
        return {"treat": "w", "instrument": "z"}

    def _draw(self, n: int, rng: np.random.Generator) -> pd.DataFrame:
        x = rng.integers(1, 5, n) if self.covariate == "discrete" else rng.random(n)
        z, error = (rng.random(n) < self.offered).astype(int), rng.standard_normal(n)
        reluctance = 0.7 * error + np.sqrt(1 - 0.7**2) * rng.standard_normal(n)
        w = (special.ndtr(reluctance) <= 0.5 * z).astype(int)
        y = w + x + (self.gamma + (1 - self.gamma) * w) * error
        return pd.DataFrame({"y": y, "w": w, "z": z, "x": x})


@dataclass(frozen=True)
class ZhouGuoZhu(Design):
    """Zhou, Guo and Zhu's four designs: the modifier x, and other covariates z1, z2, ...

    Parameters
    ----------
    design : {1, 2, 3, 4}
        The outcome is binary in 1 and 2. The z enter as a cube in 1 and 3, and as a sine in the
        others.
    a : float, default 0
        The strength of the z. The null is true at 0.
    q : int, default 3
        The number of z.
    baseline : bool, default False
        Add 5 + z1 + noise to both arms. The paper's untreated outcome is always zero.

    Examples
    --------
    >>> from hetstats.simulation import ZhouGuoZhu
    >>> ZhouGuoZhu(4, a=0.4).formula
    'y ~ x + z1 + z2 + z3'
    """

    design: int = 1
    a: float = 0.0
    q: int = 3
    baseline: bool = False

    def __post_init__(self) -> None:
        check_count("design", self.design, 1, 4)
        check_count("q", self.q, 1, 1_000)

    @property
    def formula(self) -> str:
        return "y ~ x + " + " + ".join(f"z{index + 1}" for index in range(self.q))

    @property
    def roles(self) -> Mapping[str, object]:
        return {"treat": "w", "modifiers": "x"}

    def _draw(self, n: int, rng: np.random.Generator) -> pd.DataFrame:
        lags = np.abs(np.subtract.outer(np.arange(self.q), np.arange(self.q)))
        x, z = (
            rng.standard_normal(n),
            rng.standard_normal((n, self.q)) @ np.linalg.cholesky(0.5**lags).T,
        )
        total = z.sum(axis=1)
        treated = rng.random(n) < special.expit((x + total) / np.sqrt(1 + self.q))
        index = total / np.sqrt(self.q)
        departure = {1: index**3, 2: 2 * np.sin(index), 3: index**3, 4: 4 * np.sin(index)}
        rest = self.a * departure[self.design] + rng.standard_normal(n)
        y = treated * ((x + rest > 0) * 1.0 if self.design <= 2 else 2 * x**2 - x + rest)
        if self.baseline:
            y = y + 5 + z[:, 0] + rng.standard_normal(n)
        others = {f"z{index + 1}": column for index, column in enumerate(z.T)}
        return pd.DataFrame({"y": y, "w": treated.astype(int), "x": x, **others})
