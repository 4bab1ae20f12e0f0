"""A look along the tags of a FIF file, since MNE takes what their headers say on trust."""

import gzip
import struct
import zlib
from pathlib import Path

from cortisource.errors import InputError

_TAG = struct.Struct(">iIii")
_FILE_ID = (100).to_bytes(4)
_BLOCK_START, _BLOCK_END = 104, 105
_MAX_BYTES = 2**31  # the format's own limit: longer recordings are split


def check_fif(path: Path) -> None:
    """Refuse a file that is not FIF, is cut short, or has a tag that claims more than the file holds."""
    try:
        with (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as file:
            position, depth = 0, 0
            while header := file.read(_TAG.size):
                if position == 0 and not header.startswith(_FILE_ID):
                    break
                kind, _, size, following = _TAG.unpack(header)
                position += _TAG.size + size
                if kind <= 0 or size < 0 or position > _MAX_BYTES:
                    raise EOFError
                if size:
                    file.seek(position - 1)
                    if not file.read(1):
                        raise EOFError
                depth += (kind == _BLOCK_START) - (kind == _BLOCK_END)
                if following:
                    # The end, or a file that was edited in place and whose tags are out of order.
                    return
            if depth:
                raise EOFError
    except (EOFError, struct.error, zlib.error):
        raise InputError(path, "it is truncated or damaged", "Copy the file again") from None
    except gzip.BadGzipFile:
        position = 0
    except OSError as error:
        absent = isinstance(error, FileNotFoundError)
        cause = "there is no such file" if absent else f"it cannot be opened ({error.strerror})"
        raise InputError(path, cause, "Check the path") from None
    if position == 0:
        raise InputError(path, "it is not a FIF file", "Check that this is the file you meant")
