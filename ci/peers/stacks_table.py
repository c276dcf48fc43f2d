"""Runs the suite against every stack, and rewrites the table in docs/stacks.md.

ci/stacks runs this once everything is installed. It exits 1 if a run was cut short, or
if the page does not explain a failure.
"""

import json
import os
import re
import subprocess
import sys
import threading
import tomllib
import tty
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PEERS = ROOT / "ci/peers"
INSTALLED = ROOT / "target/stacks"
PAGE = ROOT / "docs/stacks.md"
HEADER = (
    "| Stack | Version | Link | Failed rules | Warned rules |\n|---|---|---|---|---|\n"
)
LONGEST_RUN_SECONDS = 900
BASIC = (1, 2, 3, 4, 5, 6, 15, 16)


@dataclass(frozen=True)
class Stack:
    name: str
    version: str
    command: tuple[str | Path, ...]
    links: tuple[str, ...]
    functions: tuple[int, ...]
    unit: int = 1


@dataclass(frozen=True)
class Row:
    stack: Stack
    link: str
    failed: list[str]
    warned: list[str]


class CutShort(Exception):
    pass


def stacks() -> list[Stack]:
    """The versions are those that are installed."""
    libmodbus = ["pkg-config", "--modversion", "libmodbus"]
    lock = tomllib.loads((PEERS / "rust/Cargo.lock").read_text())
    crates = {package["name"]: package["version"] for package in lock["package"]}
    package = INSTALLED / "node/node_modules/modbus-serial/package.json"
    (pymodbustcp,) = metadata.distributions(path=[str(INSTALLED / "python")])
    return [
        Stack(
            "libmodbus",
            subprocess.check_output(libmodbus, text=True).strip(),
            (ROOT / "target/peers/libmodbus_server",),
            ("tcp", "rtu"),
            (*BASIC, 17, 22, 23),
        ),
        Stack(
            "pymodbus",
            metadata.version("pymodbus"),
            (sys.executable, PEERS / "pymodbus_server.py"),
            ("tcp", "rtu", "ascii"),
            (*BASIC, 7, 8, 11, 12, 17, 22, 23, 43),
        ),
        Stack(
            "tokio-modbus",
            crates["tokio-modbus"],
            (INSTALLED / "rust/debug/tokio_modbus_server",),
            ("tcp",),
            (*BASIC, 22, 23),
        ),
        Stack(
            "pyModbusTCP",
            pymodbustcp.version,
            (sys.executable, PEERS / "pymodbustcp_server.py"),
            ("tcp",),
            (*BASIC, 23, 43),
        ),
        Stack(
            "modbus-serial",
            json.loads(package.read_text())["version"],
            ("node", INSTALLED / "node/modbus_serial_server.js"),
            ("tcp", "rtu"),
            (*BASIC, 43),
        ),
        Stack(
            "rmodbus",
            crates["rmodbus"],
            (INSTALLED / "rust/debug/rmodbus_server",),
            ("tcp",),
            BASIC,
            unit=255,
        ),
    ]


def profile(stack: Stack) -> str:
    """The bench-io map, with the stack's own unit and functions."""
    text = (PEERS / "bench-io.toml").read_text()
    for key, value in (("unit", stack.unit), ("functions", list(stack.functions))):
        text = re.sub(rf"(?m)^{key} = .*", f"{key} = {value}", text)
    return text


def cable() -> tuple[str, str]:
    """Two ptys joined like a null-modem cable, until this program ends."""

    def relay(source: int, sink: int) -> None:
        while data := os.read(source, 4096):
            while data:
                data = data[os.write(sink, data) :]

    (left, near), (right, far) = os.openpty(), os.openpty()
    tty.setraw(near)
    tty.setraw(far)
    for ends in ((left, right), (right, left)):
        threading.Thread(target=relay, args=ends, daemon=True).start()
    return os.ttyname(near), os.ttyname(far)


@contextmanager
def serving(stack: Stack, link: str, log: Path) -> Iterator[str]:
    """Gives the TARGET of a new server."""
    ports = () if link == "tcp" else cable()
    with (
        log.open("w") as errors,
        subprocess.Popen(
            [*stack.command, link, *ports[1:]],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            text=True,
            env=os.environ | {"PYTHONPATH": str(INSTALLED / "python")},
        ) as server,
    ):
        try:
            greeting = server.stdout.readline().strip() if server.stdout else ""
            if not greeting:
                raise CutShort(f"{stack.name} did not start on {link}: see {log}")
            yield f"{link}:{ports[0]}" if ports else greeting
        finally:
            server.kill()


def judge(stack: Stack, link: str) -> Row:
    out = INSTALLED / "reports" / f"{stack.name}-{link}"
    out.mkdir(parents=True, exist_ok=True)
    (out / "profile.toml").write_text(profile(stack))
    options = ["--profile", "profile.toml", "--out", "."]
    options += ["--allow", "writes", "--allow", "disruptive"]
    log = out / "mbspec.log"
    with serving(stack, link, out / "server.log") as target, log.open("w") as output:
        code = subprocess.call(
            [ROOT / "target/debug/mbspec", "run", target, *options],
            cwd=out,
            stdout=output,
            stderr=output,
            timeout=LONGEST_RUN_SECONDS,
        )
    result = json.loads((out / "result.json").read_text()) if code in (0, 1) else None
    if result is None or result["reason"]:
        raise CutShort(f"{stack.name} was not judged to the end on {link}: see {log}")
    print(f"{stack.name} on {link}: {result['summary']}", flush=True)

    findings = [finding for case in result["cases"] for finding in case["findings"]]
    failed = {finding["rule"] for finding in findings if finding["level"] == "MUST"}
    warned = {finding["rule"] for finding in findings} - failed
    return Row(stack, link, sorted(failed), sorted(warned))


def table(rows: list[Row]) -> str:
    def line(row: Row) -> str:
        rules = [", ".join(rules) or "none" for rules in (row.failed, row.warned)]
        return " | ".join([row.stack.name, row.stack.version, row.link, *rules])

    return HEADER + "".join(f"| {line(row)} |\n" for row in rows)


def unexplained(rows: list[Row], page: str) -> Iterator[str]:
    """The failures that the stack's own section of the page does not mention."""
    sections = dict(re.findall(r"(?ms)^### (\S+)\n(.*?)(?=^#|\Z)", page))
    for row in rows:
        words = re.findall(r"[\w-]+", sections.get(row.stack.name, ""))
        for rule in row.failed:
            if rule not in words:
                yield f"{rule} of {row.stack.name} on {row.link}"


def main() -> int:
    runs = [(stack, link) for stack in stacks() for link in stack.links]
    # All at once, because they mostly wait.
    with ThreadPoolExecutor(len(runs)) as pool:
        try:
            rows = list(pool.map(lambda run: judge(*run), runs))
        except (CutShort, subprocess.TimeoutExpired) as error:
            print(error, file=sys.stderr)
            return 1

    before, _, rest = PAGE.read_text().partition(HEADER)
    after = re.sub(r"\A(\|.*\n)*", "", rest)
    PAGE.write_text(before + table(rows) + after)
    missing = list(unexplained(rows, after))
    for failure in missing:
        print(f"confirm {failure}, and explain it in {PAGE}", file=sys.stderr)
    return 1 if missing else 0


if __name__ == "__main__":
    sys.exit(main())
