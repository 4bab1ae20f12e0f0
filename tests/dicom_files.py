"""Simulated DICOM series of a ball, written to PS3.5 and PS3.3 C.7.6.2 without a library."""

import struct

import numpy as np

CENTRE = np.array([14.0, -9.0, 41.0])  # in RAS; DICOM's x and y point the other way
SIZE, PIXEL_MM = 48, 2.0


def _element(tag, kind, value):
    if kind == "US":
        value = struct.pack("<H", value)
    elif kind != "OW":
        value = "\\".join(f"{v:.6g}" if kind == "DS" else str(v) for v in np.atleast_1d(value)).encode()
        value += (b"\0" if kind == "UI" else b" ") * (len(value) % 2)
    length = struct.pack("<2xI" if kind == "OW" else "<H", len(value))
    return struct.pack("<2H", *divmod(tag, 0x10000)) + kind.encode() + length + value


def write_series(folder, heights, *, number=1, uid=None, tilt=0, instances=None, modality="CT", peak=1000):
    """Write one slice at each height of the table, and return the files. The ball is a Gaussian of 8 mm."""
    across, down = np.eye(3)[0], np.array([0, np.cos(np.radians(tilt)), -np.sin(np.radians(tilt))])
    steps, uid, files = PIXEL_MM * np.arange(SIZE), uid or f"2.25.{number}", []
    for instance, height in zip(instances or range(1, len(heights) + 1), heights, strict=True):
        corner = np.array([0, 0, height]) - steps.mean() * (across + down)
        points = (corner + steps[:, None, None] * down + steps[:, None] * across) * [-1, -1, 1]
        pixels = peak * np.exp(-((points - CENTRE) ** 2).sum(axis=-1) / 128)
        elements = {
            0x00020010: ("UI", "1.2.840.10008.1.2.1"),
            0x00080008: ("CS", ["ORIGINAL", "PRIMARY", "AXIAL"]),
            0x00080018: ("UI", f"{uid}.{instance}"),
            0x00080020: ("DA", "20240301"),
            0x00080030: ("TM", "100000"),
            0x00080060: ("CS", modality),
            0x00080070: ("LO", "SIEMENS"),
            0x00181120: ("DS", tilt),
            0x0020000D: ("UI", "2.25"),
            0x0020000E: ("UI", uid),
            0x00200011: ("IS", number),
            0x00200013: ("IS", instance),
            0x00200032: ("DS", corner),
            0x00200037: ("DS", [*across, *down]),
            0x00280002: ("US", 1),
            0x00280004: ("CS", "MONOCHROME2"),
            0x00280010: ("US", SIZE),
            0x00280011: ("US", SIZE),
            0x00280030: ("DS", [PIXEL_MM, PIXEL_MM]),
            0x00280100: ("US", 16),
            0x00280101: ("US", 16),
            0x00280102: ("US", 15),
            0x00280103: ("US", 1),
            0x7FE00010: ("OW", np.rint(pixels).astype("<i2").tobytes()),
        }
        first, *rest = (_element(tag, *element) for tag, element in elements.items())
        length = struct.pack("<2H2sHI", 2, 0, b"UL", 4, len(first))
        files.append(folder / f"{uid}-{instance}.dcm")
        files[-1].write_bytes(b"".join([bytes(128), b"DICM", length, first, *rest]))
    return files
