"""What the product concludes from unmarked EEG: real recordings, and simulated foci in real background.

    python benchmarks/conclusion.py DATA WORK [TABLE ...] [--count 60] [--head HEAD] [--template HEAD]

DATA is the folder of real test data. WORK keeps heads, lead fields and backgrounds between runs, and may be
that of localisation.py. --count is the number of simulated foci in each row.
"""

import argparse
from pathlib import Path

import conclusion_planted as planted
import conclusion_real as real
import mne
from localisation_scene import Scene, kept_head

from cortisource import headmodel

PLANTED = (
    planted.planted,
    planted.two_foci,
    planted.no_focus,
    planted.seizures,
    planted.cleaning,
    planted.speed,
)
REAL = real.healthy, real.clips, real.patients, real.discharges
TABLES = {table.__name__: table for table in (*REAL, *PLANTED)}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for name in ("data", "work", "--head", "--template"):
        parser.add_argument(name, type=Path)
    parser.add_argument("tables", nargs="*", help=f"of {', '.join(TABLES)}; by default all")
    parser.add_argument("--count", type=int, default=60)
    given = parser.parse_args()
    mne.set_log_level("error")
    subject = given.data / "mri/freesurfer-subject"
    for table in [TABLES[name] for name in given.tables or TABLES]:
        if table in REAL:
            template = kept_head(given.template, given.work / "template", headmodel.make_template_head)
            table(real.Clinic(given.data / "eeg", template, given.work))
        else:
            head = kept_head(
                given.head, given.work / "head", lambda: headmodel.make_head(subject / "mri/T1.mgz")
            )
            table(planted.Ward(Scene(subject, head, given.work, given.data), given.count))


if __name__ == "__main__":
    main()
