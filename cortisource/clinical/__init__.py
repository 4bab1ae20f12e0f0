"""Resection and onset zones, and how maps lie to them."""

from cortisource.clinical.cohort import outcome_accuracy, paired_test
from cortisource.clinical.cohort_tables import compare_patients, score_run
from cortisource.clinical.comparison import Comparison, compare_maps
from cortisource.clinical.conclusion import Conclusion, Located, conclude
from cortisource.clinical.given_zones import ComparisonOptions, Zones
from cortisource.clinical.reading import read_zone
from cortisource.clinical.scores import concordance
from cortisource.clinical.zones import Zone

__all__ = [
    "Comparison",
    "ComparisonOptions",
    "Conclusion",
    "Located",
    "Zone",
    "Zones",
    "compare_maps",
    "compare_patients",
    "conclude",
    "concordance",
    "outcome_accuracy",
    "paired_test",
    "read_zone",
    "score_run",
]
