"""Writers of the formats of clinics, after their specifications. The signals are simulated."""

import struct
from datetime import UTC, datetime, timedelta

import mffpy
import numpy as np
from eeg_files import TEN_TWENTY
from mffpy.bin_writer import BinWriter

START = datetime(2024, 3, 1, 23, 59, 40)
BANANA = [
    f"{a}-{b}"
    for chain in ("Fp1 F7 T7 P7 O1", "Fp2 F8 T8 P8 O2", "Fp1 F3 C3 P3 O1", "Fp2 F4 C4 P4 O2", "Fz Cz Pz")
    for a, b in zip(chain.split(), chain.split()[1:], strict=False)
]


def steps(n_channels=19, n_times=1000, seed=0):
    """Integers, which every writer stores at about 0.1 µV a step."""
    return np.random.default_rng(seed).integers(-400, 400, (n_channels, n_times))


def edf(
    path, labels, data=None, *, unit="uV", tals=None, kind="EDF+C", time="23.59.40", date="01.03.24", step=0.1
):
    """Write records of 1 s at 100 Hz, with `tals` as their annotations. A .bdf has 24 bits and none."""
    data = steps(len(labels)) if data is None else data
    wide, n_records = path.suffix == ".bdf", len(data[0]) // 100
    tals = tals or [b"+%d\x14\x14\0" % record for record in range(n_records)]
    units, top = [unit] * len(labels) if isinstance(unit, str) else list(unit), 8_000_000 if wide else 30_000
    rates = [len(row) // n_records for row in data]
    if not wide:
        labels, units, rates = [*labels, "EDF Annotations"], [*units, ""], [*rates, 100]
    n, ranges = len(labels), [top if label == "Status" else f"{top * step:.7g}" for label in labels]
    fields = [
        (["X X X X", "Startdate X X X X"], 80),
        ([date, time, 256 * (n + 1)], 8),
        (["24BIT" if wide else kind], 44),
        ([n_records, 1], 8),
        ([n], 4),
        *((labels, 16), ([""] * n, 80), (units, 8), ([f"-{r}" for r in ranges], 8), (ranges, 8)),
        *(([-top] * n, 8), ([top] * n, 8), ([""] * n, 80), (rates, 8), ([""] * n, 32)),
    ]
    content = b"\xffBIOSEMI" if wide else b"0".ljust(8)
    for values, width in fields:
        content += b"".join((v if isinstance(v, bytes) else str(v).encode()).ljust(width) for v in values)
    for record in range(n_records):
        for row, rate in zip(data, rates, strict=False):
            part = np.asarray(row[record * rate :][:rate], "<i4").view("u1").reshape(-1, 4)
            content += part[:, : 2 + wide].tobytes()
        content += b"" if wide else tals[record].ljust(200, b"\0")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    return path


def lay(
    path, data, *, times="0=86380.000", comments="", patient="", info="", order=None, dtype="<i2", skip=0
):
    path.with_suffix(".dat").write_bytes(bytes(skip) + data.T.astype(dtype).tobytes())
    channels = "\n".join(f"{TEN_TWENTY[i]}-Ref={i + 1}" for i in order or range(len(data)))
    path.write_text(
        f"[FileInfo]\nFile={path.stem}.dat\nFileType=Interleaved\nSamplingRate=100\nHeaderLength={skip}\n"
        f"Calibration=0.1\nWaveformCount={len(data)}\nDataType={7 * (dtype == '<i4')}\n{info}\n"
        f"[Patient]\nSex=\nHand=\nBirthDate=-\nTestDate=2024.03.01\nTestTime=23:59:40\n{patient}\n"
        f"[ChannelMap]\n{channels}\n[Comments]\n{comments}\n[SampleTimes]\n{times}\n",
        "utf-8",
    )
    return path


def cnt(path, data, *, dtype="<i2", counted=False, events=(), block=1, bad=()):
    """Events are (sample, stimulus, keypad byte)."""
    n, width = len(data), np.dtype(dtype).itemsize
    head = bytearray(900 + 75 * n)
    head[:11], head[225:233], head[235:243] = b"Version 3.0", b"03/01/24", b"23:59:40"
    struct.pack_into("<H4xH", head, 370, n, 100)
    struct.pack_into("<I", head, 864, data.shape[1] * counted)
    struct.pack_into("<Ifi", head, 886, len(head) + data.size * width, 0, block * width if block > 1 else 1)
    for i, name in enumerate(TEN_TWENTY[:n]):
        struct.pack_into(
            "<10s4xB4xff20xh10xf8xf",
            head,
            900 + 75 * i,
            name.encode(),
            name in bad,
            i % 5,
            i // 5,
            7,
            10.24,
            2,
        )
    samples = (data + 7).reshape(n, -1, block).transpose(1, 0, 2).astype(dtype).tobytes()
    table = b"".join(
        struct.pack("<HBBI11x", code, 0, pad, len(head) + at * n * width) for at, code, pad in events
    )
    path.write_bytes(head + samples + struct.pack("<BII", 2, len(table), 0) + table)
    return path


def nihon_kohden(path, blocks, marks=()):
    """Blocks are (seconds since START, data), and marks (stored seconds, text). It has no .21E."""
    content = bytearray(0x17FE)
    content[:16] = content[0x81:0x91] = b"EEG-1100C V01.00"
    struct.pack_into("<BI", content, 0x91, 1, 0x400)
    content[0x411] = len(blocks)
    for index, (seconds, data) in enumerate(blocks):
        struct.pack_into("<I", content, 0x412 + 20 * index, len(content))
        when = bytes.fromhex(f"{START + timedelta(seconds=seconds):%y%m%d%H%M%S}")
        content += struct.pack("<B19x6sHI6xB", 1, when, 0xC000 | 100, data.shape[1] // 10, len(data))
        content += b"".join(bytes([code]).ljust(10, b"\0") for code in range(len(data)))
        content += np.r_[data + 32768, 0 * data[:1]].T.astype("<u2").tobytes()
    path.write_bytes(content)
    log = bytearray(0x400)
    log[:16], log[0x91] = content[:16], 1
    whole = [text.encode().ljust(20, b"\0") + b"00%02d%02d" % divmod(int(at), 60) for at, text in marks]
    for block, entries in ((0, whole), (22, [bytes(24) + b"%06d" % round(at % 1 * 1e6) for at, _ in marks])):
        struct.pack_into("<I", log, 0x92 + 20 * block, len(log))
        log += struct.pack("<x16sxBx", bytes(content[:16]), len(marks)) + b"".join(
            e.ljust(45, b"\0") for e in entries
        )
    path.with_suffix(".LOG").write_bytes(log)
    return path


def ant(path, data, segments=(), unit="uV", dated=True):
    """Write with ANT's own library, and add the start time. Segments are (time, length)."""
    from antio.libeep import pyeep

    channels = pyeep.create_channel_info()
    for name in TEN_TWENTY[: len(data)]:
        pyeep.add_channel(channels, name, "CPz", unit)
    handle = pyeep.write_cnt(str(path), 100, channels, 0)
    pyeep.add_samples(handle, (0.1 * data).T.ravel().tolist(), len(data))
    pyeep.close(handle)
    if dated:
        info = b"[StartDate]\n45352.999768518519\n[StartFraction]\n0.25\n[SubjectName]\nNn\n".ljust(80, b"\n")
        content = path.read_bytes() + b"info" + struct.pack("<I", len(info)) + info
        path.write_bytes(content[:4] + struct.pack("<I", len(content) - 8) + content[8:])
    if segments:
        days = [(time.replace(microsecond=0) - datetime(1899, 12, 30)) / timedelta(1) for time, _ in segments]
        rows = [
            f"{day:.20e} {time.microsecond / 1e6:e} {n}"
            for day, (time, n) in zip(days, segments, strict=True)
        ]
        path.with_suffix(".seg").write_text("\n".join([f"NumberSegments= {len(rows) + 1}", *rows, ""]))
    return path


def curry(path, data, *, unit="uV", events=(), epochs=()):
    """Events are (sample, type, last sample, remark), and epochs (label, trials averaged)."""

    def listed(name, rows):
        lines = ["", f"{name} START", f"{name} END", f"{name} START_LIST", *rows, f"{name} END_LIST", ""]
        return "\n".join(lines)

    (0.1 * data).T.astype("<f4").tofile(path)
    n, trials = len(data), len(epochs) or 1
    fields = {
        "DataByteOrder": "INTEL",
        "DataSampOrder": "SAMP",
        "AmplifierInfo": "",
        "FileVersion": 800,
        "DataFormat": 6,
        "NumSamples": data.shape[1] // trials,
        "NumTrials": trials,
        "NumChannels": n,
        "StartYear": 2024,
        "StartMonth": 3,
        "StartDay": 1,
        "StartHour": 23,
        "StartMin": 59,
        "StartSec": 40,
        "StartMillisec": 250,
        "SampleTimeUsec": 10000,
        "SampleFreqHz": 100,
        "TriggerOffsetUsec": -200000 * bool(epochs),
    }
    text = "DATA_PARAMETERS START\n" + "".join(f"   {key} = {value}\n" for key, value in fields.items())
    text += (
        f"DATA_PARAMETERS END\n\nDEVICE_PARAMETERS START\n   DataUnit = {unit}\n   NumChanThisGroup = {n}\n"
    )
    text += "DEVICE_PARAMETERS END\n" + listed("LABELS", TEN_TWENTY[:n])
    text += listed("SENSORS", [f"{i} {i * i} 90" for i in range(n)])
    if epochs:
        text += listed("EPOCH_LABELS", [label for label, _ in epochs])
        text += listed("EPOCH_INFORMATION", [f"{count} 1 1 1 0 0 0" for _, count in epochs])
    path.with_name(f"{path.name}.dpa").write_text(text)
    if events:
        rows = [f"{at} 0 {kind} -1 {at} {last} 0 0 0 0 0" for at, kind, last, _ in events]
        text = listed("NUMBER_LIST", rows) + listed("REMARK_LIST", [event[3] for event in events])
        path.with_name(f"{path.name}.ceo").write_text(text)
    return path


def mff(path, blocks, events=()):
    """Blocks are (seconds of pause before, data of 33 channels), and events (onset, duration, code)."""
    writer, signal = mffpy.Writer(str(path)), BinWriter(100, "EEG")
    for pause, data in blocks:
        signal.add_block((0.1 * data).astype(np.float32), offset_us=round(pause * 1e6))
    start = START.replace(tzinfo=UTC)
    writer.addxml("fileInfo", recordTime=start)
    writer.addbin(signal)
    writer.write()
    rows = "".join(
        f"<event><beginTime>{(start + timedelta(seconds=at)).isoformat()}</beginTime>"
        f"<duration>{round(seconds * 1e6)}</duration><code>{code}</code></event>"
        for at, seconds, code in events
    )
    (path / "Events_Marks.xml").write_text(f"<eventTrack>{rows}</eventTrack>")
    return path
