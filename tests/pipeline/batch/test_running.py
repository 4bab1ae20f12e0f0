"""Whole batches of short simulated recordings without a head."""

import json
import os
import re
import runpy
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import psutil
import pytest
from clusters import gone, scheduler, until
from runs import NAMES, cortisource, noise, table, write_raw

from cortisource import read_run
from cortisource.pipeline.store.output import Output
from cortisource.report.verdict import verdict_text

SCRIPTS = Path(__file__).parents[3] / "scripts"
HOSTILE = "=../<i>x"
COHORT = f"""Patient ID;Recording;EEG;Engel;Resection;Age
007;night;a_raw.fif;IA;electrodes T7, P7;30
007;day;b_raw.fif;;electrodes T7, P7
{HOSTILE};;c_raw.fif;Engel III;electrodes T7, P7
P4;;missing.edf;I
"""
QUICK = ("--analyses", "sources")


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cohort")
    for seed, (name, focus) in enumerate({"a": "T7", "b": "P7", "c": "F8"}.items()):
        data = noise(4, seed=seed)
        data[NAMES.index(focus)] *= 3
        write_raw(folder / f"{name}_raw.fif", data)
    (folder / "cohort.csv").write_text(COHORT)
    return folder / "cohort.csv"


@pytest.fixture(scope="module")
def undisturbed(cohort):
    out = cohort.parent / "out"
    return cortisource("batch", cohort, "--out", out, "--workers", 1, "--threads", 1, *QUICK), out


def results(out):
    files = [*out.glob("tables/*.tsv"), *out.glob("patients/*/recordings/*/[mc]*/*.tsv")]
    return {str(path.relative_to(out)): path.read_text() for path in files}


def under_way(out):
    """Return the logs of runs that have begun to write and have not ended."""
    return [
        log
        for log in out.glob("patients/*/recordings/*.log")
        if re.search(r"\[sources\] computing(?!.*\n== )", log.read_text(), re.DOTALL)
    ]


def test_a_bad_patient_is_named_before_the_work_and_the_others_are_compared(undisturbed):
    outcome, out = undisturbed
    assert (outcome.status, "P4, 1: missing.edf: there is no such file" in outcome.err) == (2, True)
    assert outcome.out.index("P4: FAILED") < outcome.out.index("started") < outcome.out.index("[4/4]")
    patients = table(out / "tables/cohort.tsv").astype(object).fillna("")
    assert patients[["patient", "status", "engel", "recordings", "concordant"]].to_numpy().tolist() == [
        ["007", "done", "IA", 2, 1],
        [f"'{HOSTILE}", "done", "III", 1, 0],
        ["P4", "failed", "I", "", ""],
    ]
    runs = table(out / "tables/recordings.tsv").query("status == 'done'")
    said = [read_run(out / folder).summary["conclusion"] for folder in runs["folder"]]
    assert list(runs["verdict"]) == [own["verdict"] for own in said]
    assert list(patients["verdict"]) == ["; ".join(runs["verdict"][:2]), said[2]["verdict"], ""]
    assert all(verdict_text(own) in (out / "report.html").read_text("utf-8") for own in said)
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["format_version"], summary["exit_status"], summary["paired_tests"][0]["n"]) == (1, 2, 2)
    assert [(row["sensitivity"], row["specificity"]) for row in summary["outcomes"]] == [(1, 1)]
    assert sorted(path.name for path in out.parent.iterdir() if path.is_dir()) == ["out"]


def test_the_page_keeps_ids_as_text_and_its_links_survive_a_move(undisturbed, tmp_path):
    moved = shutil.copytree(undisturbed[1], tmp_path / "moved")
    page = (moved / "report.html").read_text("utf-8")
    links = re.findall(r'<a href="([^#"]+)"', page)
    assert sum(link.endswith("report.html") for link in links) == 3
    assert all((moved / link).is_file() and not link.startswith("/") for link in links)
    assert [text for text in ("<i>", str(undisturbed[1].parent)) if text in page] == []
    assert all(text in page for text in ("&lt;i&gt;x", "not a medical device", "there is no such file"))


@pytest.mark.slow
def test_a_worker_killed_midway_changes_no_result(cohort, undisturbed, tmp_path):
    with scheduler() as (cluster, start_worker):
        workers = [start_worker(), start_worker()]
        until(lambda: len(cluster.scheduler.workers) == 2)

        def kill_a_worker():
            log = str(until(lambda: under_way(tmp_path))[0])
            for worker in workers:
                children = psutil.Process(worker.pid).children()
                if any(file.path == log for child in children for file in child.open_files()):
                    worker.kill()

        threading.Thread(target=kill_a_worker).start()
        outcome = cortisource(
            "batch", cohort, "--out", tmp_path, "--scheduler", cluster.scheduler_address, *QUICK
        )
        assert sorted(worker.poll() is None for worker in workers) == [False, True]
    assert sum(log.read_text().count("run recording") for log in tmp_path.rglob("*.log")) == 4
    assert (outcome.status, results(tmp_path)) == (2, results(undisturbed[1]))


@pytest.mark.slow
def test_a_killed_batch_leaves_no_process_and_resumes_even_after_a_move(cohort, undisturbed, tmp_path):
    first, moved = shutil.copytree(undisturbed[1], tmp_path / "first"), tmp_path / "moved"
    shutil.rmtree(first / "patients/007/recordings/day")
    arguments = ["batch", str(cohort), "--workers", "1", "--threads", "1", *QUICK, "--out"]
    with subprocess.Popen(
        [sys.executable, "-m", "cortisource", *arguments, first], stdout=subprocess.PIPE
    ) as batch:
        try:
            until(lambda: first / "patients/007/recordings/day.log" in under_way(first))
            children = psutil.Process(batch.pid).children()
        finally:
            batch.kill()
    assert children
    until(lambda: all(gone(child.pid) for child in children))
    assert "has not finished" in (first / "report.html").read_text()
    assert not [*first.glob("summary.json"), *first.glob("tables/*")]
    first.rename(moved)
    assert (cortisource(*arguments, moved).status, results(moved)) == (2, results(undisturbed[1]))
    assert (
        "computing"
        not in (moved / "patients/007/recordings/night.log").read_text().split("run recording")[-1]
    )


def test_a_folder_in_use_or_with_other_files_is_left_alone(cohort, undisturbed, tmp_path):
    with Output(tmp_path / "busy").opened():
        assert "another run" in cortisource("batch", cohort, "--out", tmp_path / "busy").err
    for name in ("report.html", "tables/cohort.tsv"):
        mine = tmp_path / Path(name).stem / name
        mine.parent.mkdir(parents=True)
        mine.write_text("mine")
        outcome = cortisource("batch", cohort, "--out", tmp_path / mine.stem)
        assert (outcome.status, "did not write" in outcome.err, mine.read_text()) == (2, True, "mine")
    one_run = undisturbed[1] / "patients/007/recordings/day"
    assert "results of one run" in cortisource("batch", cohort, "--out", one_run).err


def test_check_lists_the_problems_of_all_patients_and_writes_nothing(cohort, tmp_path):
    eeg = cohort.parent / "a_raw.fif"
    (tmp_path / "c.tsv").write_text(f"id\teeg\tt1\ttmin\nA\t{eeg}\tno.nii\tsoon\nB\t{eeg}\nC\n")
    outcome = cortisource("batch", tmp_path / "c.tsv", "--check", "--workers", 1, "--out", tmp_path / "out")
    assert (outcome.status, re.findall(r"- (\w), 1", outcome.err)) == (2, ["A", "A", "C"])
    assert ("1 of 3 passed" in outcome.out, list(tmp_path.iterdir())) == (True, [tmp_path / "c.tsv"])


def test_the_new_patient_example_runs(cohort, tmp_path, monkeypatch, capsys):
    arguments = [str(cohort.parent / "a_raw.fif"), str(tmp_path), "--resection", "electrodes T7"]
    monkeypatch.setattr(sys, "argv", ["new_patient.py", *arguments])
    runpy.run_path(SCRIPTS / "new_patient.py")
    assert table(tmp_path / "comparison/concordance.tsv").set_index("map")["distance_mm"]["source_power"] == 0
    assert "not a medical device" in capsys.readouterr().out


@pytest.mark.slow
def test_the_slurm_example_runs_with_stand_ins_for_sbatch_and_scancel(
    cohort, undisturbed, tmp_path, monkeypatch
):
    pytest.importorskip("dask_jobqueue")
    commands = {
        "sbatch": f'cp "$1" {tmp_path}/job; sed "s|^/|exec /|" "$1" > {tmp_path}/now\n'
        f'bash {tmp_path}/now > /dev/null 2>&1 &\necho "Submitted batch job $!"',
        "scancel": 'kill "$1"',
    }
    for name, text in commands.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    (tmp_path / "all.toml").write_text('analyses = "sources"')
    shutil.copytree(undisturbed[1], tmp_path / "out")
    loopback = next(
        n for n, found in psutil.net_if_addrs().items() if any(a.address == "127.0.0.1" for a in found)
    )
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        sys,
        "argv",
        [
            "slurm_batch.py",
            str(cohort),
            "out",
            "--settings",
            "all.toml",
            "--jobs",
            "1",
            "--interface",
            loopback,
        ],
    )
    with pytest.raises(SystemExit, match="2"):
        runpy.run_path(SCRIPTS / "slurm_batch.py")
    assert all(text in (tmp_path / "job").read_text() for text in ("--cpus-per-task=4", "--nthreads 1"))
    assert (tmp_path / "out/patients/007/recordings/day.log").read_text().count("run recording") == 2
    assert results(tmp_path / "out") == results(undisturbed[1])
