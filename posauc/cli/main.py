"""Run a command. Heavy modules load only once a command needs them."""

import argparse
import importlib
import io
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from posauc.cli.flags import Command, Flag, Options
from posauc.runtime.errors import PosaucError
from posauc.runtime.registry import COMMAND_MODULES
from posauc.runtime.threads import collect_seldom
from posauc.runtime.words import visible

_RUN = """Run the workflow in this folder. Targets and options go to Snakemake, as in
`posauc run main --cores 2`. --quick runs every stage on a few instances, and
--full-output prints all that Snakemake says."""
_KINDS = {"float": "number", "int": "whole number"}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """Print one line, in place of the whole usage."""
        invalid = re.fullmatch(r"argument (\S+): invalid (\w+) value: (.*)", message)
        if invalid:
            flag, kind, given = invalid.groups()
            message = f"{flag} is {given}; it must be a {_KINDS.get(kind, kind.replace('_', ' '))}"
        self.exit(2, f"posauc: {visible(message)}; see {self.prog} --help\n")


def _add_flag(group: Any, flag: Flag) -> None:
    """Add a flag whose value is None unless it is given."""
    how: dict[str, Any] = {"action": "store_const", "const": True}
    if flag.placeholder:
        how = {"action": flag.action, "type": flag.parse, "metavar": flag.placeholder}
    group.add_argument(*flag.names.split(), help=flag.help, dest=flag.option, **how)


def build_parser() -> argparse.ArgumentParser:
    """Build the parser from the tables of all commands."""
    parser = _Parser("posauc", description="Equilibria of position auctions.")
    parser.add_argument("--version", action="store_true", help="print the version")
    subparsers = parser.add_subparsers(metavar="COMMAND")
    subparsers.add_parser("run", help=_RUN, description=_RUN)
    for module in COMMAND_MODULES:
        for command in importlib.import_module(module).COMMANDS:
            subparser = subparsers.add_parser(
                command.name, help=command.summary, description=command.summary, allow_abbrev=False
            )
            subparser.set_defaults(command=command)
            if command.argument:
                name, about = command.argument
                several = "+" if name == "log" else None
                subparser.add_argument(name, metavar=name.upper(), help=about, nargs=several)
            for title, flags in command.groups.items():
                group = subparser.add_argument_group(title) if title else subparser
                for flag in flags:
                    _add_flag(group, flag)
    return parser


def _check_outputs(command: Command, options: Options) -> None:
    """Refuse, before any work, an output of an unknown format or one that is an input."""
    if "table" in options:
        from posauc.readers.table_files import check_table_name

        check_table_name(options["table"])
    if not command.argument:
        return
    kind = command.argument[0]
    inputs = options["log"] if kind == "log" else [options["market"], options.get("limits")]
    resolved = [Path(name).resolve() for name in inputs if name]
    for output in filter(None, map(options.get, command.outputs)):
        if Path(output).resolve() in resolved:
            raise PosaucError(f"{output}: that would overwrite the {kind}; name another file")


def _dispatch(words: Sequence[str]) -> None:
    """Hand `run` over to Snakemake, or parse any other command and run it."""
    if words[:1] == ["run"] and words[1:] not in (["-h"], ["--help"]):
        from posauc.api.workflow import snakemake_command, snakemake_environment

        os.execve(sys.executable, snakemake_command(words[1:]), snakemake_environment())
    parser = build_parser()
    parsed = vars(parser.parse_args(words))
    options = {key: value for key, value in parsed.items() if value is not None}
    if options.pop("version"):
        from importlib.metadata import version

        print(f"posauc {version('posauc')}")
    elif "command" not in options:
        parser.error("name a command")
    else:
        os.environ.setdefault("MPLBACKEND", "agg")
        collect_seldom()
        command = options.pop("command")
        _check_outputs(command, options)
        command.run(options)


def main(words: Sequence[str] | None = None) -> int:
    """Run the command in `words`, and return its exit code. An error is printed as one line."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        _dispatch(list(sys.argv[1:] if words is None else words))
        sys.stdout.flush()
    except PosaucError as error:
        print(f"posauc: {visible(str(error))}", file=sys.stderr)
        return 1
    except MemoryError:
        print(
            "posauc: out of memory; try a coarser increment or a smaller --effort", file=sys.stderr
        )
        return 1
    except OSError as error:
        if not isinstance(error, BrokenPipeError):
            print(f"posauc: {error}", file=sys.stderr)
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Python flushes once more as it exits.
        return 1
    except KeyboardInterrupt:
        return 130
    return 0
