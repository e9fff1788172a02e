"""Which reader a file goes to."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pm_cgpr.io.arrays import read_npy
from pm_cgpr.io.decoding import GZIP_MARK, is_text
from pm_cgpr.io.matlab import read_mat
from pm_cgpr.io.mnefiles import MneFile
from pm_cgpr.io.table import MAX_ARRAY_BYTES, Hints, Table, check_size
from pm_cgpr.io.text import read_text
from pm_cgpr.io.wav import read_wav
from pm_cgpr.io.workbook import read_workbook

Source = Table | MneFile

_HEAD_BYTES = 4096
# Always MNE's: some are headers in plain text, and some are folders.
_MNE_SUFFIXES = (
    *(".edf", ".bdf", ".gdf", ".fif", ".fif.gz", ".vhdr", ".ahdr", ".snirf", ".nedf", ".lay"),
    *(".cdt", ".dap", ".rs3", ".cef", ".dpa", ".sqd", ".nxe", ".ns3", ".ds", ".mff", ".mefd"),
)
# MNE's unless they hold plain text, as files with such common endings often do.
_SHARED_SUFFIXES = (".set", ".eeg", ".cnt", ".con", ".bin", ".dat", ".data")
# How the text formats of EyeLink, BOXY, NIRx and BCI2000 begin.
_MNE_MARKS = (b"** CONVERTED FROM", b"BOXY.EXE", b"[GeneralInfo]", b"BCI2000V", b"HeaderLen=")
_HEADER_OF = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".amrk": ".ahdr", ".fdt": ".set"}
_UNREAD = {
    "an HDF5 or netCDF": ".h5 .hdf5 .nc",
    "an NWB": ".nwb",
    "a Parquet": ".parquet",
    "an Arrow": ".feather .arrow",
    "a NumPy .npz": ".npz",
    "a pickle": ".pkl .pickle",
    "an OpenDocument": ".ods",
    "a binary Excel": ".xlsb",
    "an archive": ".zip .7z .rar .bz2 .xz .zst",
    "a compressed audio": ".mp3 .flac .ogg .m4a",
    "an XDF": ".xdf",
    "an Axon": ".abf",
    "an AcqKnowledge": ".acq",
    "a LabChart": ".adicht",
    "a TDMS": ".tdms",
    "a Spike2": ".smr .smrx",
    "a C3D": ".c3d",
    "a FITS": ".fits",
    "a COMTRADE": ".cff",
}
_CURE = "Export it as text, .npy, .mat, WAV or EDF, or load it in Python and pass the array."


@contextmanager
def blaming(path: Path, kind: str) -> Iterator[None]:
    """Other libraries' readers fail on a damaged file with errors of every type."""
    try:
        yield
    except Exception as error:
        innermost = error.__traceback__
        while innermost and innermost.tb_next:
            innermost = innermost.tb_next
        raised_in = innermost.tb_frame.f_globals.get("__package__") if innermost else None
        if isinstance(error, ValueError) and raised_in == __package__:
            raise
        reason = " ".join(str(error).split())[:300] or type(error).__name__
        raise ValueError(f"{path} cannot be read as a {kind} file: {reason}") from error


def _open_with_mne(path: Path) -> MneFile:
    with blaming(path, path.suffix.lower()):
        return MneFile.open(path)


def _is_for_mne(path: Path, head: bytes) -> bool:
    if path.name.lower().endswith(_MNE_SUFFIXES) or head.startswith(_MNE_MARKS):
        return True
    if path.suffix.lower() not in _SHARED_SUFFIXES or head.startswith(GZIP_MARK):
        return False
    return head.startswith(b"MATLAB") or not is_text(head)


def _is_comtrade(path: Path) -> bool:
    """Its .cfg counts the analogue and digital channels of the .dat beside it, as in `8,6A,2D`."""
    if path.suffix.lower() not in (".cfg", ".dat"):
        return False
    for settings in filter(Path.is_file, map(path.with_suffix, (".cfg", ".CFG"))):
        with settings.open("rb") as file:
            return bool(re.search(rb"(?im)^ *\d+, *\d+A, *\d+D", file.read(_HEAD_BYTES)))
    return False


def _refuse_known_format(path: Path, head: bytes) -> None:
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{path} is an old or locked workbook. Save it as plain .xlsx or .csv.")
    for kind, suffixes in _UNREAD.items():
        if path.suffix.lower() in suffixes.split():
            raise ValueError(f"{path} is {kind} file, a format that is not read. {_CURE}")


def open_file(path: str | os.PathLike[str], hints: Hints, by_column: bool) -> Source:
    path = Path(path).expanduser()
    suffix = path.suffix.lower()
    if path.is_dir() and suffix in _MNE_SUFFIXES:
        return _open_with_mne(path)
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if suffix in _HEADER_OF and path.with_suffix(_HEADER_OF[suffix]).is_file():
        return _open_with_mne(path.with_suffix(_HEADER_OF[suffix]))
    if suffix == ".fdt":
        raise ValueError(f"{path} holds EEGLAB's samples only. Put its .set file beside it.")
    if _is_comtrade(path):
        raise ValueError(f"{path} is part of a COMTRADE file, a format that is not read. {_CURE}")
    if _is_for_mne(path, head) and not (hints.encoding and suffix in _SHARED_SUFFIXES):
        return _open_with_mne(path)
    _refuse_known_format(path, head)
    readers = {
        ".npy": lambda: read_npy(path, by_column, hints),
        ".mat": lambda: read_mat(path, hints),
        ".wav": lambda: read_wav(path),
        ".xlsx": lambda: read_workbook(path, hints),
        ".xlsm": lambda: read_workbook(path, hints),
    }
    if suffix not in readers:
        return read_text(path, hints)
    check_size(path, path.stat().st_size, MAX_ARRAY_BYTES)
    with blaming(path, suffix):
        return readers[suffix]()
