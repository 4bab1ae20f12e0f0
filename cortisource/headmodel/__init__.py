"""Head models: tissues, cortex, patches, electrodes and the finite-element lead field."""

from cortisource.headmodel.build import check_head_inputs, make_head
from cortisource.headmodel.cortex.mesh import Surfaces
from cortisource.headmodel.deep import DeepSources, deep_sources
from cortisource.headmodel.electrodes import Cap, ElectrodeFit, find_electrodes, fit_electrodes, read_trans
from cortisource.headmodel.fem.conductivity import DEFAULT_CONDUCTIVITY, check_conductivity
from cortisource.headmodel.fem.files import export_mesh
from cortisource.headmodel.fem.mesh import TetMesh
from cortisource.headmodel.forward import PatchLeadField, lead_field, patch_lead_field
from cortisource.headmodel.forward_mne import make_forward
from cortisource.headmodel.freesurfer import read_freesurfer_head
from cortisource.headmodel.fsaverage import to_fsaverage5
from cortisource.headmodel.mne_subject import write_mne_subject
from cortisource.headmodel.model import Cortex, Head, Patches, Tissue
from cortisource.headmodel.perturbed import gain_changes
from cortisource.headmodel.places import locate_patch
from cortisource.headmodel.simnibs import read_simnibs_head, run_charm
from cortisource.headmodel.simnibs_eeg import read_simnibs_electrodes, read_simnibs_lead_field
from cortisource.headmodel.store import read_head, write_head
from cortisource.headmodel.template import make_template_head
from cortisource.headmodel.warp import Warp

__all__ = [
    "DEFAULT_CONDUCTIVITY",
    "Cap",
    "Cortex",
    "DeepSources",
    "ElectrodeFit",
    "Head",
    "PatchLeadField",
    "Patches",
    "Surfaces",
    "TetMesh",
    "Tissue",
    "Warp",
    "check_conductivity",
    "check_head_inputs",
    "deep_sources",
    "export_mesh",
    "find_electrodes",
    "fit_electrodes",
    "gain_changes",
    "lead_field",
    "locate_patch",
    "make_forward",
    "make_head",
    "make_template_head",
    "patch_lead_field",
    "read_freesurfer_head",
    "read_head",
    "read_simnibs_electrodes",
    "read_simnibs_head",
    "read_simnibs_lead_field",
    "read_trans",
    "run_charm",
    "to_fsaverage5",
    "write_head",
    "write_mne_subject",
]
