"""Binary files whose length disagrees with their header."""

import mmap
import re
from pathlib import Path

from pm_cgpr.io.reading_warnings import as_warning

CURE = "Copy it again from its source, in binary mode."
_PADDING = re.compile(rb"[\0\x1a\s]*")
_LONE_LINE_FEED = re.compile(rb"(?<!\r)\n")


def garbled(path: Path, sign: str) -> ValueError:
    return ValueError(f"{path} is damaged: {sign}. {CURE}")


def _mapped(path: Path) -> mmap.mmap:
    with path.open("rb") as file:
        return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)


def refuse_copy_as_text(path: Path, least: int = 1) -> None:
    """Binary samples hold line feeds by chance, and such a copy puts a return before each."""
    if not path.stat().st_size:
        return
    with _mapped(path) as content:
        if not _LONE_LINE_FEED.search(content) and len(re.findall(rb"\r\n", content)) >= least:
            raise garbled(path, "it was copied as text, and bytes were added as line ends")


def check_length(path: Path, stated: int) -> list[str]:
    """Warnings if the file does not have so many bytes, and an error if it was copied as text."""
    size = path.stat().st_size
    if size == stated:
        return []
    found = f"{path.name} has {size:,} bytes, but its header implies {stated:,}"
    if size < stated:
        return [
            as_warning(
                f"{found}. It is cut short or damaged, and is read as far as it goes. {CURE}"
            )
        ]
    refuse_copy_as_text(path)
    with _mapped(path) as content:
        if _PADDING.fullmatch(content, stated):
            return []
    return [
        as_warning(f"{found}. It was added to or is damaged, so the samples may be wrong. {CURE}")
    ]
