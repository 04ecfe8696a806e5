"""The ``covproofs`` command."""

import argparse
import io
import os
import sys
import textwrap
from collections.abc import Sequence
from difflib import get_close_matches
from importlib.metadata import version

from covproofs import _commands
from covproofs._catalogue import claims
from covproofs._claim import EVIDENCE, Claim, Verdict, citation


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    for stream in sys.stdout, sys.stderr:
        # A Windows pipe cannot encode the mathematics, which is no reason to stop.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    parser = _parser()
    arguments = parser.parse_args(argv)
    try:
        if arguments.command is None:
            return _check(_select([], parser), details=False)
        if arguments.command == "show":
            return _check(_select(arguments.names, parser), details=True)
        return _commands.run(arguments)
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        # The reader has gone. Python flushes the stream again on exit, and would complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="covproofs",
        description="With no command, check every claim about the covariance-steering paper "
        "(arXiv 1707.04729) and about covnum's method. The exit status is 1 if one fails.",
    )
    parser.add_argument("--version", action="version", version=f"covproofs {version('covnum')}")
    commands = parser.add_subparsers(dest="command", title="commands")
    show = commands.add_parser("show", help="check claims, and print what they state and find")
    show.add_argument("names", nargs="*", metavar="NAME", help="a claim's name (default: all)")
    _commands.add_commands(commands)
    return parser


def _select(names: Sequence[str], parser: argparse.ArgumentParser) -> list[Claim]:
    known = claims()
    for name in names:
        if name not in known:
            close = get_close_matches(name, known, n=1)
            hint = f"Did you mean {close[0]}?" if close else "Plain covproofs lists them."
            parser.error(f"no claim is named {name!r}. {hint}")
    return [known[name] for name in names or known]


def _check(selected: Sequence[Claim], *, details: bool) -> int:
    name_width = max(len(claim.name) for claim in selected)
    place_width = max(len(claim.place) for claim in selected)
    held, topic = 0, None
    for claim in selected:
        if claim.topic != topic:
            print(claim.topic if topic is None else f"\n{claim.topic}")
            topic = claim.topic
        verdict = claim.check()
        held += verdict.holds
        status = "ok" if verdict.holds else "FAIL"
        kind = EVIDENCE[claim.evidence].label
        columns = f"{claim.name:{name_width}}  {claim.place:{place_width}}  {kind}"
        print(f"  {status:4}  {columns}", flush=True)
        if details or not verdict.holds:
            print(_details(claim, verdict), flush=True)
    print()
    for evidence in dict.fromkeys(claim.evidence for claim in selected):
        print(": ".join(EVIDENCE[evidence]))
    print(f"\n{held} of {len(selected)} claims hold.")
    if not details:
        print("For a claim's statement, assumptions and findings: covproofs show NAME")
    return 0 if held == len(selected) else 1


def _details(claim: Claim, verdict: Verdict) -> str:
    paragraphs = [
        f"{claim.title} ({citation(claim)})",
        claim.statement,
        *(f"Assumes: {text}" for text in claim.assumptions),
        *(f"In words: {text}" for text in claim.prose),
    ]
    lines = [
        textwrap.fill(text, 90, subsequent_indent="  ", break_on_hyphens=False)
        for text in paragraphs
    ]
    lines += [f"{label}: {value}" for label, value in verdict.findings]
    return textwrap.indent("\n".join(lines), " " * 8)
