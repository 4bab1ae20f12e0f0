import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cortisource import InputError
from cortisource.pipeline.output import Output


def one_run(root, files):
    output = Output(root)
    output.check(with_head=True)
    with output.opened():
        for name, content in files.items():
            output.write(name, content)
        output.remove_stale()


def contents(root):
    files = (path for path in root.rglob("*") if path.is_file() and ".cortisource" not in path.parts)
    return {path.relative_to(root).as_posix(): path.read_text() for path in files}


def test_a_rerun_replaces_its_results_and_keeps_the_head_and_the_users_files(tmp_path):
    one_run(tmp_path, {"head/patches.tsv": "head", "maps/patches.tsv": "old", "figures/old.png": "old"})
    (tmp_path / "maps/notes.txt").write_text("mine")
    one_run(tmp_path, {"maps/channels.tsv": "new"})
    assert contents(tmp_path) == {
        "head/patches.tsv": "head",
        "maps/notes.txt": "mine",
        "maps/channels.tsv": "new",
    }


@pytest.mark.parametrize("name", ["report.html", "maps", "head/tissues.nii.gz", "figures/a.png"])
def test_foreign_and_edited_files_stop_the_run_before_it_starts(tmp_path, name):
    one_run(tmp_path, {"head/tissues.nii.gz": "ours", "figures/a.png": "ours"})
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=name):
        Output(tmp_path).check(with_head=True)
    assert (tmp_path / name).read_text() == "mine"


def test_a_foreign_file_that_could_not_be_foreseen_is_not_overwritten(tmp_path):
    (tmp_path / "figures").mkdir()
    (tmp_path / "figures/a.png").write_text("mine")
    with pytest.raises(InputError, match=r"figures/a\.png"):
        one_run(tmp_path, {"figures/a.png": "ours"})
    assert contents(tmp_path) == {"figures/a.png": "mine"}


def test_a_failed_write_leaves_the_old_file_whole(tmp_path):
    def fill_the_disk(output):
        with output.file("maps/patches.tsv") as path:
            path.write_text("half")
            raise OSError("no space left")

    one_run(tmp_path, {"maps/patches.tsv": "old"})
    with Output(tmp_path).opened() as output, pytest.raises(OSError, match="space"):
        fill_the_disk(output)
    assert contents(tmp_path) == {"maps/patches.tsv": "old"}


@pytest.mark.parametrize("moves", range(8))
def test_a_run_stopped_at_any_move_can_be_repeated(tmp_path, monkeypatch, moves):
    one_run(tmp_path, {"maps/a.tsv": "old", "summary.json": "old"})
    replace, left = Path.replace, iter(range(moves))

    def stopping(source, target):
        if next(left, None) is None:
            raise KeyboardInterrupt
        return replace(source, target)

    new = {"maps/a.tsv": "new", "summary.json": "new"}
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", stopping)
        with pytest.raises(KeyboardInterrupt):
            one_run(tmp_path, new)
    assert contents(tmp_path) != {"maps/a.tsv": "new", "summary.json": "old"}
    one_run(tmp_path, new)
    assert contents(tmp_path) == new


def test_two_runs_cannot_share_a_folder(tmp_path):
    with Output(tmp_path).opened(), pytest.raises(InputError, match="another run"):
        one_run(tmp_path, {})


def test_a_moved_folder_is_still_ours_and_a_newer_one_is_refused(tmp_path):
    one_run(tmp_path / "a", {"report.html": "old"})
    moved = (tmp_path / "a").rename(tmp_path / "b")
    one_run(moved, {"report.html": "new"})
    assert contents(moved) == {"report.html": "new"}
    (moved / ".cortisource/files.json").write_text('{"format_version": 99}')
    with pytest.raises(InputError, match="Upgrade"):
        one_run(moved, {})


def test_tables_hold_no_formulas_and_json_no_nan(tmp_path):
    with Output(tmp_path).opened() as output:
        output.write_table("a.tsv", pd.DataFrame({"channel": ["=1+1", "Cz"], "value": [-1e-22, np.nan]}))
        output.write_json("a.json", {"values": np.array([1.5, np.nan]), "count": np.int64(3)})
    assert (tmp_path / "a.tsv").read_text() == "channel\tvalue\n'=1+1\t-1e-22\nCz\tn/a\n"
    assert json.loads((tmp_path / "a.json").read_text()) == {"values": [1.5, None], "count": 3}


def test_a_result_that_the_next_run_reads_is_not_removed(tmp_path):
    one_run(tmp_path, {"sources/candidates.tsv": "marks", "figures/old.png": "old"})
    with Output(tmp_path, [tmp_path / "sources/candidates.tsv"]).opened() as output:
        output.remove_stale()
    assert contents(tmp_path) == {"sources/candidates.tsv": "marks"}
