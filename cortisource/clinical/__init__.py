"""Resection and onset zones, and how maps lie to them."""

from cortisource.clinical.cohort import outcome_accuracy, paired_test
from cortisource.clinical.reading import read_zone
from cortisource.clinical.scores import concordance
from cortisource.clinical.zones import Zone

__all__ = ["Zone", "concordance", "outcome_accuracy", "paired_test", "read_zone"]
