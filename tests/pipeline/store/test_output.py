import copy
import json

import numpy as np
import pandas as pd
import pytest

from cortisource import InputError
from cortisource.pipeline.store.guards import WriteError
from cortisource.pipeline.store.output import Output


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


def everything(root):
    return {path: path.is_file() and path.read_bytes() for path in root.rglob("*")}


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


def test_two_runs_cannot_share_a_folder(tmp_path):
    with Output(tmp_path).opened(), pytest.raises(InputError, match="another run"):
        one_run(tmp_path, {})


def test_a_moved_folder_is_still_ours(tmp_path):
    one_run(tmp_path / "a", {"report.html": "old"})
    moved = (tmp_path / "a").rename(tmp_path / "b")
    one_run(moved, {"report.html": "new"})
    assert contents(moved) == {"report.html": "new"}


@pytest.mark.parametrize(
    "name",
    [
        "maps",
        ".cortisource",
        *(f".cortisource/{name}" for name in ("partial", "cache", "lock", "files.json")),
    ],
)
def test_nothing_is_written_or_removed_through_a_link(tmp_path, name):
    out, other = tmp_path / "out", tmp_path / "other"
    files = {"maps/a.tsv": "old", "maps/b.tsv": "old", ".cortisource/cache/a.json": "old"}
    one_run(out, files)
    (out / name).rename(other)
    (out / name).symlink_to(other)
    before = everything(tmp_path)
    with pytest.raises(InputError, match="did not write"):
        one_run(out, {"maps/a.tsv": "new"})
    with pytest.raises(InputError, match="did not write"), Output(out).opened() as output:
        output.write("maps/a.tsv", "new")
    assert everything(tmp_path) == before


def test_the_users_files_are_safe_in_our_own_folder_too(tmp_path):
    one_run(tmp_path, {".cortisource/cache/old.json": "ours"})
    mine = [tmp_path / ".cortisource" / name for name in ("a", "partial/files.json", "cache/new.json")]
    left = tmp_path / ".cortisource/partial/tmp0123abcd/half"
    left.parent.mkdir()
    for path in (*mine, left):
        path.write_text("mine")
    one_run(tmp_path, {"report.html": "new"})
    with pytest.raises(InputError, match=r"cache/new\.json"):
        one_run(tmp_path, {".cortisource/cache/new.json": "ours"})
    assert ([path.read_text() for path in mine], left.exists()) == (["mine"] * 3, False)


def test_a_write_error_survives_the_way_back_from_a_worker():
    error = WriteError("out", "there is no room", "Free some")
    assert str(copy.deepcopy(error)) == str(error)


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


def test_a_folder_that_has_lost_a_result_is_no_longer_marked_as_finished(tmp_path):
    one_run(tmp_path, {"sync/a.tsv": "a", "maps/channels.tsv": "b", "report.html": "c", "summary.json": "{}"})
    with Output(tmp_path).opened() as output:
        output.remove_folder("cones")
        assert len(contents(tmp_path)) == 4
        output.remove_folder("sync")
    assert contents(tmp_path) == {"maps/channels.tsv": "b"}
