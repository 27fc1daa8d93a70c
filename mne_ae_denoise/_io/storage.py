"""The one HDF5 format, for models, cache entries, pretrained weights and logs.

docs/cache.md describes it. Every later release must read what this one writes.
"""

import hashlib
import io
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .._utils.types import Array
from .._version import __version__
from .files import PathLike, atomic_write

Arrays = dict[str, Array]
Meta = dict[str, Any]

FORMAT = 1
MAX_BYTES = 2**30
_SIGNATURE = b"mne-ae-denoise"
_NUMERIC = "biufc"


def write_file(path: PathLike, content: str, arrays: Arrays, meta: Meta) -> None:
    """Write numeric arrays and JSON-able ``meta``; ``content`` says what they are."""
    arrays = {name: np.asarray(array) for name, array in arrays.items()}
    for name, array in arrays.items():
        if array.dtype.kind not in _NUMERIC or "/" in name or name in ("", "."):
            raise ValueError(f"Cannot store the array {name!r} of type {array.dtype}.")
    header = {"content": content, "written_by": __version__, "meta": meta}
    text = json.dumps(header).encode()
    # Built in memory, since HDF5 copes badly with full disks and network locks.
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        file.attrs["signature"] = np.bytes_(_SIGNATURE)
        file.attrs["format"] = FORMAT
        file.attrs["sha256"] = np.bytes_(checksum(arrays, text))
        file["header"] = np.frombuffer(text, np.uint8)
        file.create_group("arrays").update(arrays)
    if image.getbuffer().nbytes > MAX_BYTES:
        raise ValueError(f"{path} would be larger than the limit of 1 GiB.")
    with atomic_write(path) as out:
        out.write(image.getbuffer())


def read_file(fname: PathLike, content: str) -> tuple[Arrays, Meta]:
    """Read what :func:`write_file` wrote, or raise ``ValueError`` with the cause."""
    path = Path(fname).expanduser()
    with path.open("rb") as stream, blaming(path):
        size = path.stat().st_size
        if size > MAX_BYTES:
            raise ValueError("it is larger than the limit of 1 GiB")
        if stream.read(8) != b"\x89HDF\r\n\x1a\n":
            raise ValueError("it is not an HDF5 file")
        try:
            with h5py.File(stream, "r") as file:
                arrays, text = _read_checked(file, size)
        except (OSError, RuntimeError, OverflowError, KeyError) as error:
            raise ValueError(f"it is truncated or damaged ({error})") from None
        header = json.loads(text)
        if header["content"] != content:
            raise ValueError(f"it holds {header['content']!r}, not {content!r}")
        return arrays, header["meta"]


@contextmanager
def blaming(path: PathLike) -> Iterator[None]:
    """Turn what goes wrong in making sense of a file into an error that names it."""
    try:
        yield
    except KeyError as error:
        raise ValueError(f"Cannot read {path}: it lacks {error}.") from error
    except (ValueError, TypeError, IndexError, AttributeError, RecursionError) as error:
        raise ValueError(f"Cannot read {path}: {str(error).rstrip('.')}.") from error


def checksum(arrays: Mapping[str, Array], text: bytes = b"") -> str:
    """Return the SHA-256 of ``text`` and the arrays' names, types, shapes and data."""
    digest = hashlib.sha256(text)
    for name, array in sorted(arrays.items()):
        digest.update(json.dumps([name, array.dtype.str, array.shape]).encode())
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


def _read_checked(file: h5py.File, size: int) -> tuple[Arrays, bytes]:
    if _attribute(file, "signature", "S") != _SIGNATURE:
        raise ValueError("it was not written by mne-ae-denoise")
    version = _attribute(file, "format", "i")
    if version is None or version < 1:
        raise ValueError("it is damaged (no format number)")
    if version > FORMAT:
        raise ValueError(
            f"it has format {version}, and this release reads up to format {FORMAT}; "
            "upgrade mne-ae-denoise"
        )
    group = _member(file, "arrays", h5py.Group)
    header = _member(file, "header", h5py.Dataset)
    datasets = {name: _member(group, name, h5py.Dataset) for name in group}
    for dataset in (header, *datasets.values()):
        if dataset.external or dataset.is_virtual or dataset.chunks:
            raise ValueError(f"{dataset.name} is not stored plainly within it")
        if dataset.dtype.kind not in _NUMERIC or dataset.shape is None:
            raise ValueError(f"{dataset.name} is not a numeric array")
        # Nothing is compressed, so an honest file is larger than its arrays.
        size -= dataset.nbytes
        if size < 0:
            raise ValueError(f"{dataset.name} claims more data than the file holds")
    arrays = {name: dataset[...] for name, dataset in datasets.items()}
    text = header[...].tobytes()
    if _attribute(file, "sha256", "S") != checksum(arrays, text).encode():
        raise ValueError("it is damaged (its checksum does not match)")
    return arrays, text


def _attribute(file: h5py.File, name: str, kind: str) -> Any:
    if name not in file.attrs:
        return None
    found = file.attrs.get_id(name)
    return file.attrs[name] if (found.shape, found.dtype.kind) == ((), kind) else None


def _member(group: h5py.Group, name: str, expected: type) -> Any:
    link = group.get(name, getlink=True)
    if link is not None and not isinstance(link, h5py.HardLink):
        raise ValueError(f"{name!r} is a link to somewhere else")
    if link is None or not isinstance(group[name], expected):
        raise ValueError(f"it is damaged ({name!r} is missing)")
    return group[name]
