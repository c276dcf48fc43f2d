"""Building and starting the programs that the benchmarks measure."""

import json
import os
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parent.parent


class Server(NamedTuple):
    target: str
    pid: int


def cargo_build(*options: str) -> dict[str, str]:
    """Builds in release, and gives the path of each program by its name."""
    command = ["cargo", "build", "--release", "--locked", *options]
    command += ["--message-format", "json-render-diagnostics"]
    output = subprocess.check_output(command, cwd=ROOT, text=True)
    artifacts = [json.loads(line) for line in output.splitlines()]
    programs = [each for each in artifacts if each.get("executable")]
    return {each["target"]["name"]: each["executable"] for each in programs}


def build_mbspec() -> str:
    """MBSPEC_PROGRAM names another build to measure, such as the last release's."""
    if other := os.environ.get("MBSPEC_PROGRAM"):
        return other
    return cargo_build("--package", "mbspec")["mbspec"]


@contextmanager
def serving(command: Sequence[str]) -> Iterator[Server]:
    """Runs a server whose first line of output is the TARGET that reaches it."""
    # Some of the peers end when their standard input does.
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as server:
        try:
            assert server.stdout is not None
            target = server.stdout.readline().strip()
            if not target:
                raise SystemExit(f"{' '.join(command)} did not start")
            yield Server(target, server.pid)
        finally:
            server.kill()
