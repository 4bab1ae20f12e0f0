"""Head models: tissues, cortex, patches, electrodes and the finite-element lead field."""

from cortisource.headmodel.model import Cortex, Head, Patches, Tissue
from cortisource.headmodel.store import read_head, write_head
from cortisource.headmodel.template import make_template_head
from cortisource.headmodel.warp import Warp

__all__ = ["Cortex", "Head", "Patches", "Tissue", "Warp", "make_template_head", "read_head", "write_head"]
