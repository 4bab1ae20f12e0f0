"""Feed damaged recordings, event lists and positions to their readers: each gives a result or one InputError.

    python scripts/fuzz_readers.py WORK [--count 300] [--seed 0] [--only NAME ...]

Each input is a simulated file with a few random changes. It may take 10 s, and the process 3 GB of address
space. Inputs that fail are kept in WORK. The caps need Linux. Formats are left out where
other packages parse their samples.
"""

import argparse
import json
import re
import resource
import shutil
import signal
import struct
import sys
import traceback
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable
from datetime import time
from pathlib import Path

import numpy as np
import openpyxl

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import clinic_files as files
from caps import measured, position_files
from eeg_files import TEN_TWENTY, write_brainvision

from cortisource import InputError
from cortisource.headmodel import find_electrodes
from cortisource.headmodel.electrodes.for_recording import find_cap
from cortisource.recording import read_events, read_recording, read_seizures, rebuild_potentials, select_eeg
from cortisource.recording.events import check_event_file
from cortisource.report.understood import understood

SECONDS, BYTES = 10, 3 * 2**30
WORDS = [
    b"",
    b"0",
    b"-1",
    b"1e308",
    b"1e-308",
    b"nan",
    b"inf",
    b"9" * 8,
    b"9" * 30,
    b"n/a",
    b"99:99:99",
    b"0.5",
]
WORDS += [
    b"\0",
    b"\x14",
    b'"',
    b",",
    b"\t",
    b"\n",
    b"=",
    b"[",
    b"(",
    b"\xff\xff\xff\xff",
    "²٣µ".encode(),
    b"0001-01-01",
]
TABLES = {
    "seconds.csv": "Start (ms),Peak,End,Type,Remark\n2400,2500,4700,spike,a\n7190,7200,9500,spike,b\n",
    "clock.csv": "Date;Time;Duration;Type\n01.03.2024;23:59:42,5;0:02;spike\n2.3.24;00:00:02;0:03;spike\n",
    "zones.tsv": "onset\tend\ttype\n2024-03-01T23:59:42+01:00\td1 23:59:44\tspike\n",
    "spaces.txt": "Start time (s)  Event type\n2.5 spike\n7 sharp wave\n",
    "plain.txt": "Spikes\n11:59:42 PM spike\n11:59:44 PM spike\n",
    "mne.eve": "250 0 1\n720 0 1\n",
    "mne.txt": "# MNE-Annotations\n# orig_time : 2024-03-01 23:59:40.000000\n2.5,0.0,spike\n",
    "mne.csv": "onset,duration,description\n2024-03-01 23:59:42.500,0.0,spike\n",
    "besa.evt": "Tmu\tCode\tTriNo\tComnt\n0\t41\t2024-03-01T23:59:40\n2500000\t11\t0\tspike\n",
    "cartool.mrk": 'TL02\n250\t250\t"spike"\n720\t730\t"spike"\n',
    "anywave.mrk": "// AnyWave Marker File\nspike\t-1\t2.5\t0\tT3,\nspike\t3\t7.2\t0\n",
    "brainstorm.csv": "spike, 2.5, 0\nspike, 7.2, 0.2\n",
    "markers.vmrk": "Brain Vision Data Exchange Marker File\n[Marker Infos]\nMk1=Comment,spike,251,1,0\n",
}
CAP = {name: point for name, point in measured()[0].items() if name in TEN_TWENTY}
POSITIONS = position_files(CAP, measured()[1])


def sound_inputs(folder: Path) -> dict[str, Callable[[], Path]]:
    """Return a writer of each kind of input. All the files that it writes may be changed."""
    data = files.steps(19, 400)
    tals = [b"+%d.25\x14\x14\0+%d.5\x151\x14spike\x14\0" % (at, at) for at in (0, 1, 5, 6)]
    status = np.where(np.arange(400) // 100 == 2, 1 << 16, 3)

    def text(name: str, content: str) -> Path:
        (folder / name).write_text(content)
        return folder / name

    def egi_raw() -> Path:
        header = struct.pack(">i6hi5hih", 2, 2024, 3, 1, 10, 0, 0, 0, 100, 19, 1, 12, 2048, 400, 1)
        (folder / "a.raw").write_bytes(header + b"epoc" + np.r_[data, [status > 3]].T.astype(">i2").tobytes())
        return folder / "a.raw"

    def nihon_kohden() -> Path:
        text("a.21E", "[ELECTRODE]\n0000=Fp2\n0001=Fp1\n")
        return files.nihon_kohden(
            folder / "a.EEG", [(0, data[:, :200]), (9, data[:, 200:])], [(1.5, "spike")]
        )

    def brainvision() -> Path:
        path = write_brainvision(folder / "a.vhdr", 1e-7 * data, [("Comment", "spike", 150, 1)])
        dated = "Mk2=New Segment,,1,1,0,20240301235940000000\nMk3=New Segment,,201,1,0,20240301235950000000\n"
        text("a.vmrk", (folder / "a.vmrk").read_text() + dated)
        return path

    def bids() -> Path:
        rows = "".join(f"{name}\tEEG\tuV\tgood\n" for name in TEN_TWENTY)
        text("sub-1_channels.tsv", f"name\ttype\tunits\tstatus\n{rows}")
        text(
            "sub-1_events.tsv", "onset\tduration\ttrial_type\n1.5\tn/a\tspike\n2\t1\tBAD\n3.2\t0\tboundary\n"
        )
        text("sub-1_eeg.json", '{"RecordingType": "epoched", "EpochLength": 2}')
        return files.edf(folder / "sub-1_eeg.edf", TEN_TWENTY, data)

    def bids_electrodes(kind: str) -> Path:
        marks = {name: point.round(1).tolist() for name, point in measured()[1].items()}
        system = {f"{kind}CoordinateSystem": "CTF", f"{kind}CoordinateUnits": "mm"}
        text("sub-1_coordsystem.json", json.dumps(system | {"AnatomicalLandmarkCoordinates": marks}))
        text("sub-1_acq-a_electrodes.tsv", position_files(CAP, {})["a.csv"].replace(",", "\t"))
        return files.edf(folder / f"sub-1_{kind.lower()}.edf", TEN_TWENTY, data)

    def workbook() -> Path:
        book = openpyxl.Workbook()
        for row in (["Clock time", "Type"], [time(23, 59, 42), "spike"], [time(23, 59, 44), "spike"]):
            book.active.append(row)
        book.save(folder / "a.xlsx")
        return folder / "a.xlsx"

    return {
        "edf": lambda: files.edf(
            folder / "a.edf", [*TEN_TWENTY[:3], "ECG"], data[:4], tals=tals, kind="EDF+D"
        ),
        "bipolar": lambda: files.edf(folder / "a.edf", files.BANANA, data[:18]),
        "bdf": lambda: files.edf(folder / "a.bdf", ["C3", "C4", "Status"], [*data[:2], status]),
        "persyst": lambda: files.lay(
            folder / "a.lay", data, times="0=86380\n200=9", comments="1,0,0,0,spike"
        ),
        "neuroscan": lambda: files.cnt(folder / "a.cnt", data[:3], events=[(90, 7, 0xC0), (200, 0, 0xE0)]),
        "nihon-kohden": nihon_kohden,
        "egi-raw": egi_raw,
        "mff": lambda: files.mff(folder / "a.mff", [(0, data), (3, data)], [(1, 2, "bads"), (8, 0, "spike")]),
        "brainvision": brainvision,
        "bids": bids,
        "workbook": workbook,
        **{name: lambda name=name: text(name, TABLES[name]) for name in TABLES},
        **{name: lambda name=name: text(name, POSITIONS[name]) for name in POSITIONS},
        "bids-cap": lambda: bids_electrodes("EEG"),
        "bids-contacts": lambda: bids_electrodes("iEEG"),
    }


def changed(content: bytes, generator: np.random.Generator) -> bytes:
    """Change a few bytes or words. Most changes go where the headers are, and keep a binary file's length."""
    binary = b"\0" in content
    # XML that is not well formed is refused before any of its values is looked at.
    in_values = content.startswith(b"<") and generator.random() < 0.8
    words = rb'(?<=>)[^<\s][^<]*|(?<==")[^"]+' if in_values else rb"[\w.+-]+|[^\0 ]"
    for _ in range(generator.integers(1, 4)):
        places = [m.span() for m in re.finditer(words, content[:8000])] or [(0, 0)]
        (first, stop), word = places[generator.integers(len(places))], WORDS[generator.integers(len(WORDS))]
        action = generator.integers(5 * in_values, 10)
        if action == 0:
            content = content[: generator.integers(len(content) + 1)]
        elif action == 1:
            at = generator.integers(len(content) + 1)
            content = content[:at] + generator.bytes(2) + content[at + 2 :]
        elif action < 4:
            content = content[:first] + generator.bytes(1) + content[first + 1 :]
        elif binary:
            word = word.ljust(stop - first)
            content = content[:first] + word + content[first + len(word) :]
        else:
            content = content[:first] + word + content[first if action == 4 else stop :]
    return content


def damage(folder: Path, generator: np.random.Generator) -> None:
    """Change one file of an input, or one part of a workbook."""
    paths = sorted(path for path in folder.rglob("*") if path.is_file())
    path = paths[generator.integers(len(paths))]
    if path.suffix != ".xlsx" or generator.random() < 0.1:
        path.write_bytes(changed(path.read_bytes(), generator))
        return
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, changed(content, generator) if "worksheets" in name else content)


def use(path: Path, is_list: bool, night: Path, clock: Path) -> None:
    """Do what a run does with an input. A refusal of one step does not excuse the others."""
    if path.name in POSITIONS:
        if not np.isfinite(find_electrodes(TEN_TWENTY, source=path).positions).all():
            raise ValueError("a position is not finite")
        return
    recording = read_recording(night if is_list else path)
    if is_list:
        steps = [
            lambda: check_event_file(str(path)),
            lambda: read_seizures(recording, path),
            lambda: read_events(recording, path, condition="spike"),
            lambda: read_events(recording, path, condition="*"),
        ]
    else:
        steps = [
            lambda: read_events(recording, clock),
            lambda: understood(select_eeg(recording), recording.names, None),
            lambda: recording._heart and recording._heart(0, min(recording.n_times, 1000)),
            lambda: recording.digitised and find_cap(recording, None, None, False),
            lambda: next(rebuild_potentials(recording).blocks(1.0)),
        ]
    for step in steps:
        try:
            step()
        except InputError:
            if step is steps[-1]:
                raise


class TooSlow(BaseException):
    """Not an Exception, so that no reader can catch it."""


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path)
    parser.add_argument("--count", type=int, default=300, help="inputs of each kind")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", nargs="+")
    options = parser.parse_args()
    folder = options.work / "input"
    options.work.mkdir(parents=True, exist_ok=True)
    night = files.lay(options.work / "night.lay", files.steps(3, 4000), times="0=86380\n1000=86395")
    (clock := options.work / "clock.csv").write_text("clock\n23:59:41\n23:59:51\n")

    def stop(*_: object) -> None:
        raise TooSlow

    resource.setrlimit(resource.RLIMIT_AS, (BYTES, BYTES))
    signal.signal(signal.SIGALRM, stop)
    warnings.simplefilter("ignore")
    total = Counter[str]()
    for kind, (name, write) in enumerate(sound_inputs(folder).items()):
        if options.only and name not in options.only:
            continue
        outcomes = Counter[str]()
        for index in range(options.count):
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            path = write()
            damage(folder, np.random.default_rng([options.seed, kind, index]))
            signal.alarm(SECONDS)
            try:
                use(path, name in TABLES or name == "workbook", night, clock)
                outcomes["read"] += 1
            except InputError:
                outcomes["refused"] += 1
            except (Exception, TooSlow) as error:
                outcomes["failed"] += 1
                frames = traceback.extract_tb(error.__traceback__)
                where = [frames[0], *(frame for frame in frames if "cortisource" in frame.filename)][-1]
                print(f"{name}-{index}: {error!r:.100} in {Path(where.filename).name}:{where.lineno}")
                shutil.copytree(folder, options.work / f"{name}-{index}", dirs_exist_ok=True)
            finally:
                signal.alarm(0)
        print(f"{name}: {dict(outcomes)}", flush=True)
        total += outcomes
    print(
        f"{total.total()} inputs: {total['read']} read, {total['refused']} refused, {total['failed']} failed"
    )
    return int(total["failed"] > 0)


if __name__ == "__main__":
    sys.exit(main())
