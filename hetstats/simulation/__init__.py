"""The papers' simulation designs, and studies of size and power on them or on your own."""

from hetstats.simulation.designs import Custom, Design, Teaching
from hetstats.simulation.papers import HsuHuangXu, Jin, SantAnna, ZhouGuoZhu
from hetstats.simulation.studies import Study, study

__all__ = [
    "Custom",
    "Design",
    "HsuHuangXu",
    "Jin",
    "SantAnna",
    "Study",
    "Teaching",
    "ZhouGuoZhu",
    "study",
]
