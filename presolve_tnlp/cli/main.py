"""The entry point. It imports nothing heavy until there is a model to read."""

import argparse
import gc
import os
import sys
import warnings
from importlib import import_module
from time import perf_counter
from typing import Any, NoReturn

_DESCRIPTION = """Ipopt with presolve, as a drop-in for the ipopt executable.

  presolve-tnlp MODEL [-AMPL] [--json] [key=value ...]
  presolve-tnlp analyze MODEL [--variable NAME] [--plot FILE] [--json] [key=value ...]

MODEL is an .nl or .mps file, gzipped or not."""

_OPTIONS = """key=value sets any option of Ipopt, or one of presolve's:
  presolve=yes|no                     presolve_auxiliary=yes|no
  presolve_linear=yes|no              presolve_auxiliary_coupling=auto|none|safe|aggressive
  presolve_fallback=yes|no            presolve_aggregation=auto|none|ld1|ecd2|ld2|d2|gr|lm
  presolve_diagnostics=yes|no         presolve_keep_variables=NAME,NAME
Every presolve option and rule takes this prefix. Options also come from the environment variable
ipopt_options and from the file ipopt.opt, or the one that option_file_name names."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"presolve-tnlp: {message}; see --help\n")


def main(arguments: list[str] | None = None) -> int:
    """Without arguments it is the whole process, and may take short cuts."""
    is_own_process = arguments is None
    started, arguments = perf_counter(), sys.argv[1:] if arguments is None else arguments
    # The parser would take these two for malformed options.
    spellings = {"-=": "--keywords", "--print-options": "--print-options=text"}
    arguments = [spellings.get(argument, argument) for argument in arguments]
    analyze = arguments[:1] == ["analyze"]
    parser = _parser(analyze)
    parsed = parser.parse_intermixed_args(arguments[analyze:])
    try:
        if parsed.version:
            from ..ipopt.version import version_line

            print(version_line())
        elif parsed.keywords or parsed.print_options:
            from . import keywords

            print(
                keywords.keyword_list() if parsed.keywords else keywords.option_manual(parsed.print_options)
            )
        elif parsed.model is None:
            parser.error("name a model file")
        else:
            if is_own_process:
                _import_quickly()
            _run(parsed, analyze, started)
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        return _complain(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except (ValueError, TypeError, ImportError) as error:
        return _complain(str(error))
    except MemoryError:
        return _complain("out of memory")
    return 0


def _parser(analyze: bool) -> argparse.ArgumentParser:
    parser = _Parser(
        prog="presolve-tnlp",
        usage=argparse.SUPPRESS,
        description=_DESCRIPTION,
        epilog=_OPTIONS,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
        add_help=False,
    )
    parser.add_argument("-h", "-?", "--help", action="help", help="print this text")
    parser.add_argument("model", nargs="?", help=argparse.SUPPRESS)
    parser.add_argument("options", nargs="*", help=argparse.SUPPRESS)
    parser.add_argument("-v", "--version", action="store_true", help="print the version")
    parser.add_argument("--json", action="store_true", help="print the result as JSON, and nothing else")
    parser.add_argument("--keywords", action="store_true", help="or -=: list the ipopt executable's keywords")
    parser.add_argument(
        "--print-options",
        choices=("text", "latex", "doxygen"),
        metavar="MODE",
        help="print Ipopt's manual of its options; =latex and =doxygen choose a format",
    )
    parser.add_argument(
        "-i", dest="library", action="append", metavar="FILE", help="a library of external functions"
    )
    if analyze:
        parser.add_argument(
            "--variable", action="append", default=[], metavar="NAME", help="say why it stays or goes"
        )
        parser.add_argument("--plot", metavar="FILE", help="draw the incidence matrix before and after")
    else:
        parser.add_argument("-AMPL", "-s", dest="write_sol", action="store_true", help="write MODEL.sol")
        parser.add_argument("-e", dest="echo", action="store_false", help="do not repeat the options")
    return parser


def _import_quickly() -> None:
    """Imports make many objects and no garbage."""
    gc.disable()
    import_module(".commands", __package__)
    gc.freeze()
    gc.enable()


def _run(parsed: argparse.Namespace, analyze: bool, started: float) -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    from . import commands

    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        if analyze:
            commands.analyze(parsed)
        else:
            commands.solve(parsed, started)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"presolve-tnlp: warning: {message}", file=sys.stderr)


def _complain(message: str) -> int:
    line = "".join(letter if letter.isprintable() else " " for letter in message)
    print(f"presolve-tnlp: {line}", file=sys.stderr)
    return 1
