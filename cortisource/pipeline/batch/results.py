"""The files of the cohort as a whole."""

import json
import os
from pathlib import Path
from typing import Any

import pandas as pd

from cortisource import __version__
from cortisource.errors import InputError
from cortisource.pipeline.batch import page
from cortisource.pipeline.batch.evidence import gather
from cortisource.pipeline.batch.model import Cohort
from cortisource.pipeline.output import FORMAT_VERSION, Output
from cortisource.report.page import NOTICE

_TABLES = ("cohort", "recordings", "maps", "pairs", "paired-tests", "outcomes")


def check_folder(output: Output) -> None:
    """Refuse a folder in which the cohort's files could not be written. Nothing is made."""
    output.check(with_head=False)
    if any((output.root / name).exists() for name in (f"{Output.HEAD}/head.json", Output.CHANNEL_MAPS)):
        raise InputError(output.root, "it holds the results of one run", "Give --out another folder")


def mark_unfinished(output: Output) -> None:
    """Remove the results of an earlier batch, so that they cannot pass for those of this one."""
    output.write(Output.REPORT, page.unfinished_page().html())
    output.remove_stale()
    for name in (f"tables/{table}.tsv" for table in _TABLES):
        if os.path.lexists(output.root / name):
            remedy = "Nothing is overwritten: move that away, or give --out another folder"
            raise InputError(output.root, f"cortisource did not write {name}", remedy)


def write_results(cohort: Cohort, output: Output, concordant_mm: float, seconds: float) -> dict[str, Any]:
    """Write the tables, the page and then the summary, and return the summary."""
    evidence = gather(cohort, output.root, concordant_mm)
    people = pd.DataFrame(
        [(patient.id, patient.status, patient.engel) for patient in cohort.patients],
        columns=["patient", "status", "engel"],
    )
    scores = evidence.patients.drop(columns="engel").astype({"patient": people["patient"].dtype})
    recordings = pd.DataFrame(
        [(p.id, r.name, r.status, r.folder, " ".join(r.problems) or None) for p, r in cohort.recordings],
        columns=["patient", "recording", "status", "folder", "problems"],
    )
    tables = (
        people.merge(scores, on="patient", how="left"),
        *(recordings, evidence.maps, evidence.pairs, evidence.tests, evidence.outcomes),
    )
    for name, table in zip(_TABLES, tables, strict=True):
        output.write_table(f"tables/{name}.tsv", table)
    report = page.cohort_page(cohort, evidence)
    for picture in report.pictures:
        output.write(Output.FIGURE.format(picture.name), picture.png)
    output.write(Output.REPORT, report.html())
    summary = describe(cohort) | {
        "findings": [{"text": text} for text in report.findings],
        "skipped": page.skipped(cohort, evidence),
        "definitions": {"concordant_mm": concordant_mm, "good_outcome": "Engel I"},
        "concordance": evidence.patients.to_dict("records"),
        "paired_tests": evidence.tests.to_dict("records"),
        "outcomes": evidence.outcomes.to_dict("records"),
        "seconds": round(seconds, 1),
    }
    output.write_json(Output.SUMMARY, summary)
    return json.loads((output.root / Output.SUMMARY).read_bytes())


def describe(cohort: Cohort) -> dict[str, Any]:
    """Return the part of the summary that says what became of each recording."""
    keys = ("name", "status", "folder", "log", "analyses", "problems", "warnings", "seconds")
    patients = [
        {
            "id": patient.id,
            "status": patient.status,
            "engel": patient.engel,
            "head": patient.head_folder,
            "recordings": [
                {key: getattr(recording, key) for key in keys} for recording in patient.recordings
            ],
        }
        for patient in cohort.patients
    ]
    return {
        "format_version": FORMAT_VERSION,
        "notice": NOTICE,
        "versions": {"cortisource": __version__},
        "exit_status": cohort.exit_status,
        "warnings": cohort.warnings,
        "patients": patients,
    }


def shorten_paths(cohort: Cohort, *folders: Path) -> None:
    """Give the paths in messages from these folders, because the page travels. Logs keep them whole."""
    prefixes = sorted({f"{folder}{os.sep}" for folder in folders if folder.name}, key=len, reverse=True)
    for _, recording in cohort.recordings:
        for prefix in prefixes:
            recording.problems = [problem.replace(prefix, "") for problem in recording.problems]
