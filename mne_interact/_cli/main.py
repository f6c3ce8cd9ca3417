"""Arguments in, an HTML report out."""

import argparse
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import matplotlib
import mne

from .._inputs.disk.bids import DATATYPES, is_bids, is_subject
from .._messages import command_line
from .._version import __version__
from .analysis import Analysis, analyse_files, analyse_study, analyse_subject
from .demo import add_demo
from .options import printed_warnings
from .outputs import data_paths, staged, write_data
from .report import add_analysis

_OF_DATA = """tmin tmax l_freq h_freq drift events event_id formula reject interpolate
    no_overlap picks baseline"""
_OF_BIDS = "task datatype processing"
_OF_STUDY = "between items n_jobs"


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m mne_interact",
        description="Separate overlapping M/EEG responses and write an HTML report.",
    )
    add = parser.add_argument
    add(
        "files",
        nargs="*",
        type=Path,
        metavar="FILE",
        help="a recording or epochs file that MNE reads, several runs, or the BIDS "
        "folder of a study or of one subject; without one, simulated data are analysed",
    )
    add("--tmin", type=float, help="window start in s (default: the epochs', or -0.2)")
    add("--tmax", type=float, help="window end in s (default: the epochs', or 0.5)")
    add("--l-freq", type=float, help="high-pass edge in Hz (default: none)")
    add("--h-freq", type=float, help="low-pass edge in Hz (default: none)")
    add(
        "--drift",
        metavar="HZ",
        help="fit offsets ('constant') or all changes slower than this frequency, in "
        "place of a high-pass filter (default: neither)",
    )
    add(
        "--baseline",
        nargs=2,
        metavar=("START", "END"),
        help="subtract each waveform's mean between these times in s, as -0.2 0 "
        "(default: the epochs', or none)",
    )
    add(
        "--picks",
        action="append",
        metavar="CHANNELS",
        help="names or types of channels, as Cz,Pz or eeg (default: all brain signals)",
    )
    add(
        "--events",
        type=Path,
        action="append",
        metavar="TABLE",
        help="a table of events with onset and trial_type, once for each FILE "
        "(default: the annotations, or the triggers)",
    )
    add(
        "--event-id",
        action="append",
        metavar="NAME",
        help="model only the events with this name or tag; repeat for more. "
        "NAME=CODE,CODE names triggers",
    )
    add(
        "--formula",
        action="append",
        help="predictors from the events' columns, as 'NAME ~ side + center(rt)'; "
        "repeat it for each kind of event (default: one waveform for each name)",
    )
    add(
        "--reject",
        action="append",
        metavar="TYPE=LIMIT",
        help="leave out seconds beyond this peak-to-peak amplitude, as eeg=150e-6",
    )
    flag = partial(add, action="store_true", default=None)
    flag("--interpolate", help="interpolate the channels that are marked as bad")
    flag("--no-overlap", help="do not correct overlap, as for epochs without timing")
    add("--task", help="for BIDS, the task (default: the only one)")
    add(
        "--datatype",
        choices=DATATYPES,
        help="for BIDS, the kind of recording (default: the only one)",
    )
    add(
        "--processing",
        metavar="LABEL",
        help="for BIDS, the files with this proc- label, or 'none' for those without",
    )
    add("--between", metavar="FORMULA", help="for BIDS, columns of participants.tsv")
    add(
        "--items",
        metavar="COLUMN",
        help="for BIDS, the events' column of shared stimuli",
    )
    add("--n-jobs", type=int, help="for BIDS, how many subjects to fit at once")
    add(
        "--out",
        type=Path,
        default=Path("mne_interact_report.html"),
        help="the report to write (default: %(default)s)",
    )
    add("--overwrite", action="store_true", help="replace existing outputs")
    add("--version", action="version", version=__version__)
    return parser


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command."""
    parser = _parser()
    args = parser.parse_args(argv)
    is_one_subject = any(map(is_subject, args.files))
    is_study = not is_one_subject and any(map(is_bids, args.files))
    is_folder = is_study or is_one_subject
    if not args.files and (flags := _used(args, _OF_DATA)):
        parser.error(f"options such as {flags} apply to a FILE; give one")
    if not is_folder and (flags := _used(args, f"{_OF_BIDS} {_OF_STUDY}")):
        parser.error(f"options such as {flags} apply to a BIDS folder; give one")
    if is_one_subject and len(args.files) > 1:
        parser.error("give one subject's folder, or the study's folder for all of them")
    if is_one_subject and (flags := _used(args, _OF_STUDY)):
        parser.error(f"options such as {flags} apply to a whole study; give its folder")
    if is_folder and (len(args.files) > 1 or args.events):
        parser.error("give a BIDS folder alone: it has its own files and events")
    if args.events and len(args.events) > len(args.files):
        parser.error(f"give --events once for each of the {len(args.files)} files")
    if args.l_freq and args.h_freq and args.l_freq >= args.h_freq:
        parser.error("--l-freq is the lower edge, so it must be less than --h-freq")
    if args.drift and args.no_overlap:
        parser.error("--drift is a part of the overlap model; omit it or --no-overlap")
    if args.out.suffix.lower() not in (".html", ".htm"):
        parser.error(f"--out must end in .html, got {args.out}")
    if not args.out.parent.is_dir():
        parser.error(f"the folder {args.out.parent} does not exist; create it first")
    outputs = [args.out, *(data_paths(args.out) if args.files else ())]
    if folders := [path for path in outputs if path.is_dir()]:
        parser.error(f"{folders[0]} is a folder; pass another --out")
    if not args.overwrite and (taken := [path for path in outputs if path.exists()]):
        parser.error(f"{taken[0]} exists; pass --overwrite, or another --out")

    analyse = analyse_subject if is_one_subject else analyse_files
    if is_study:
        analyse = analyse_study
    matplotlib.use("agg")
    with mne.use_log_level("warning"), command_line():
        try:
            with printed_warnings() as notes, staged(outputs) as folder:
                _write(args, analyse, folder / args.out.name, notes)
        except (OSError, TypeError, ValueError) as error:
            parser.exit(1, f"error: {error}\n")
    print(f"Wrote {', '.join(map(str, outputs))}")


def _write(
    args: argparse.Namespace,
    analyse: Callable[[argparse.Namespace], Analysis],
    out: Path,
    notes: list[str],
) -> None:
    report = mne.Report(title="mne-interact", image_format="png")
    if args.files:
        analysis = analyse(args)
        write_data(analysis, out)
        add_analysis(report, analysis, notes)
    else:
        add_demo(report)
    report.save(out, open_browser=False)


def _used(args: argparse.Namespace, names: str) -> str:
    used = [name for name in names.split() if getattr(args, name) is not None]
    return ", ".join(f"--{name.replace('_', '-')}" for name in used)
