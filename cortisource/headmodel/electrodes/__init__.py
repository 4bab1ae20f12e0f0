"""Electrode positions, and their fit to a head."""

from cortisource.headmodel.electrodes.find import find_electrodes
from cortisource.headmodel.electrodes.fit import fit_electrodes
from cortisource.headmodel.electrodes.model import Cap, ElectrodeFit
from cortisource.headmodel.electrodes.trans import read_trans

__all__ = ["Cap", "ElectrodeFit", "find_electrodes", "fit_electrodes", "read_trans"]
