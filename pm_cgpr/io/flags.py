"""The command line's flags for reading a file."""

import argparse
from pathlib import Path
from typing import Any


def add_file_arguments(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    formats = "text, .xlsx, .npy, .mat, WAV, or a format that MNE reads"
    add("file", type=Path, metavar="FILE", help=formats)
    add("--time", metavar="NAME", help="the column of times (default: found)")
    add("--fs", type=float, metavar="HZ", help="the sampling rate, if the file does not give it")
    add = command.add_argument_group("where a file leaves doubt").add_argument
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, '.' or ','")
    add("--dates", choices=("dmy", "mdy", "ymd"), help="the order of day, month and year")
    add("--clock", choices=("hh:mm", "mm:ss"), help="what a time such as 03:15 is")
    add("--timezone", metavar="ZONE", help="of dates that state none, such as Europe/Paris")
    add("--encoding", metavar="NAME", help="such as cp1251 (default: detected)")
    add("--empty-rows", choices=("gap", "skip"), help="their meaning in a table without times")
    add("--sheet", metavar="NAME", help="of a workbook (default: the first with data)")
    add("--matrix", choices=("trials", "columns"), help="what a matrix or a wide table holds")
    add("--keep-times", action="store_true", help="do not put timestamps on an even grid")


def hints_from(args: argparse.Namespace) -> dict[str, Any]:
    names = ("decimal", "dates", "encoding", "empty_rows", "sheet", "keep_times", "matrix")
    return {name: vars(args)[name] for name in (*names, "clock", "timezone")}
