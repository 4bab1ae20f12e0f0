"""Head models: tissues, cortex, patches, electrodes and the finite-element lead field."""

from cortisource.headmodel.model import Cortex, Head, Patches, Tissue
from cortisource.headmodel.warp import Warp

__all__ = ["Cortex", "Head", "Patches", "Tissue", "Warp"]
