"""The names in an output folder, and the version of its formats."""

from pathlib import Path

from cortisource.errors import InputError

FORMAT_VERSION = 1
SUMMARY, REPORT, FIGURE = "summary.json", "report.html", "figures/{}.png"
PATCH_MAPS, CHANNEL_MAPS = "maps/patches.tsv", "maps/channels.tsv"
FORWARD, TRANS, ELECTRODES = (f"forward/{n}" for n in ("eeg-fwd.fif", "eeg-trans.fif", "electrodes.tsv"))
OPERATOR, PATCH_PAIRS = "inverse/operator.npz", "coherence/patches.npz"
HEAD, SUBJECTS, SIMULATED, CHARM = "head", "subjects", "simulated", "simnibs"
SUBJECT = "cortisource"
OWN = ".cortisource"
LOCK, LEDGER, PARTIAL, CACHE = (f"{OWN}/{name}" for name in ("lock", "files.json", "partial", "cache"))
HELD_HEAD = f"{CACHE}/head"  # a new head, until it takes the place of the old one


def check_version(path: Path, version: int) -> None:
    """Refuse a file that a later release wrote."""
    if version > FORMAT_VERSION:
        cause = f"its format version is {version}, and this release reads up to {FORMAT_VERSION}"
        raise InputError(path, cause, "Upgrade cortisource, or give another folder")
