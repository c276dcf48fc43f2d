"""The Windows program under Wine. ci/windows sets that up, and runs this."""

import json
import os
import select
import socket
import socketserver
import struct
import subprocess
import tempfile
import threading
import time
import tty
import unittest
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

PREFIX = Path(os.environ["WINEPREFIX"])
MBSPEC = r"C:\mbspec\mbspec.exe"
# Only something broken takes this many seconds.
PATIENCE = 120

CTRL_C, CTRL_BREAK, CONSOLE_CLOSED = 0, 1, 2

ORIGINAL = bytes.fromhex("1111 2222 3333 4444")
PROFILE = """
name = "four-registers"
functions = [3, 16]
block = [{ table = "holding", start = 0, count = 4, access = "scratch" }]
"""
WRITE_THEN_WAIT = """
[[case]]
id = "write"
step = [{ send.pdu = "10 0001 0002 04 AAAA BBBB" }, { wait = "10min" }]
"""
WRITING = ["--profile", "profile.toml", "--scenarios", "write.toml", "--allow=writes"]
FEW_CASES = ["--filter", "application/read/quantity"]


def wait_until(is_done: Callable[[], object]) -> None:
    give_up = time.monotonic() + PATIENCE
    while not is_done():
        if time.monotonic() > give_up:
            raise TimeoutError
        time.sleep(0.05)


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


def is_served(port: int) -> bool:
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def four_registers() -> Iterator[tuple[str, bytearray]]:
    """A Modbus TCP device that is not mbspec's own: its target and its memory."""
    memory = bytearray(ORIGINAL)

    def answer(pdu: bytes) -> bytes:
        if pdu[0] not in (3, 16):
            return bytes([pdu[0] | 0x80, 1])
        start, count = struct.unpack_from(">HH", pdu, 1)
        span = slice(2 * start, 2 * (start + count))
        if span.stop > len(memory):
            return bytes([pdu[0] | 0x80, 2])
        if pdu[0] == 3:
            return bytes([3, 2 * count]) + memory[span]
        memory[span] = pdu[6:]
        return pdu[:5]

    class Handler(socketserver.StreamRequestHandler):
        def handle(self) -> None:
            while len(header := self.rfile.read(7)) == 7:
                transaction, _, length, unit = struct.unpack(">HHHB", header)
                pdu = answer(self.rfile.read(length - 1))
                header = struct.pack(">HHHB", transaction, 0, len(pdu) + 1, unit)
                self.wfile.write(header + pdu)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"tcp://127.0.0.1:{server.server_address[1]}", memory
        finally:
            server.shutdown()


def connect_com_ports() -> None:
    """Joins COM1 and COM2 like a null modem cable, for as long as this program runs."""
    ends = []
    for name in ("COM1", "COM2"):
        end, port = os.openpty()
        tty.setraw(port)
        (PREFIX / name).unlink(missing_ok=True)
        (PREFIX / name).symlink_to(os.ttyname(port))
        # Left to itself, Wine gives these names to the machine's real ports.
        assert (PREFIX / "dosdevices" / name.lower()).samefile(os.ttyname(port))
        ends.append(end)

    def relay() -> None:
        while True:
            for end in select.select(ends, [], [])[0]:
                os.write(ends[1 - ends.index(end)], os.read(end, 4096))

    threading.Thread(target=relay, daemon=True).start()


class Windows(unittest.TestCase):
    def setUp(self) -> None:
        folder = tempfile.TemporaryDirectory(prefix="a bench ", dir=PREFIX / "drive_c")
        self.folder = Path(self.enterContext(folder))
        (self.folder / "profile.toml").write_text(PROFILE)
        (self.folder / "write.toml").write_text(WRITE_THEN_WAIT)

    def start(self, *command: str) -> "subprocess.Popen[str]":
        variables = {"MBSPEC_STATE_DIR": "state", "WINEPATH": r"C:\mbspec"}
        process = subprocess.Popen(
            ["wine", *command],
            cwd=self.folder,
            env=os.environ | variables,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
        )
        self.enterContext(process)
        self.addCleanup(process.kill)
        return process

    def finish(
        self, process: "subprocess.Popen[str]", code: int | None, typed: str = ""
    ) -> Any:
        """Checks the exit code, and takes the result away."""
        output, _ = process.communicate(typed, timeout=PATIENCE)
        if code is not None:
            self.assertEqual(process.returncode, code, output)
        file = self.folder / "mbspec-report/result.json"
        self.assertTrue(file.exists(), output)
        result = json.loads(file.read_bytes())
        file.unlink()
        return result

    def mbspec(self, *arguments: str, code: int = 0) -> Any:
        return self.finish(self.start(MBSPEC, *arguments), code)

    def serve(self, listen: str) -> str:
        output = self.start(MBSPEC, "serve", listen).stdout
        assert output and select.select([output], [], [], PATIENCE)[0]
        target = output.readline().strip()
        self.assertEqual(target[:4], listen[:4], target)
        return target

    def journals(self) -> list[Path]:
        return list((self.folder / "state").rglob("*.json"))

    def interruptible(self, event: int, *arguments: str) -> "subprocess.Popen[str]":
        """`finish` gives it the event."""
        command = subprocess.list2cmdline([MBSPEC, *arguments])
        return self.start(r"C:\mbspec\interrupt.exe", str(event), command)

    def test_the_simulator_passes_and_a_fault_is_caught(self) -> None:
        for link in ("tcp", "rtu", "ascii"):
            self.mbspec("run", f"sim:{link}", "--min-pass", "200")
        self.mbspec("run", "sim:tcp?fault=registers-low-byte-first", code=1)

    def test_tcp(self) -> None:
        target = self.serve("tcp://127.0.0.1:0")
        self.mbspec("run", target, "--min-pass=50")

    def test_load(self) -> None:
        target = self.serve("tcp://127.0.0.1:0")
        self.mbspec("load", target, "--connections=4", "--rate=200", "--duration=2s")

    def test_rtu_on_a_com_port(self) -> None:
        connect_com_ports()
        settings = "baud=115200&format=8N1"
        self.serve(f"rtu:COM2?{settings}")
        # Reads that waited out this timeout would outlast the test's patience.
        target = [f"rtu:COM1?{settings}", "--timeout=20s"]
        self.mbspec("run", *target, "--filter=application/read", "--min-pass=20")
        self.mbspec("load", *target, "--duration=1s")

    def test_spawn_takes_quotes_and_leaves_no_server(self) -> None:
        port = free_port()
        target = f"tcp://127.0.0.1:{port}"
        self.mbspec(
            "run", target, "--spawn", f'"{MBSPEC}" serve "{target}"', *FEW_CASES
        )
        self.assertFalse(is_served(port))

    def test_spawn_leaves_no_server_when_mbspec_is_killed(self) -> None:
        port = free_port()
        target = f"tcp://127.0.0.1:{port}"
        run = self.start(
            MBSPEC, "run", target, "--spawn", f"mbspec serve {target}", *WRITING
        )
        wait_until(self.journals)
        self.assertTrue(is_served(port))
        run.kill()
        wait_until(lambda: not is_served(port))

    def test_spawn_of_a_file_runs_in_its_folder(self) -> None:
        project = self.folder / "R&D bench"
        project.mkdir()
        (project / "own.toml").write_text(PROFILE)
        command = "mbspec serve tcp://127.0.0.1:{port} --profile own.toml"
        (project / "mbspec.toml").write_text(f"spawn = '{command}'")
        self.mbspec("run", "--config", r"R&D bench\mbspec.toml", *FEW_CASES)

    def test_cmd_takes_a_repeat_line(self) -> None:
        profile = "R&D ^ (100%OS%).toml"
        (self.folder / profile).write_text(PROFILE)
        spawn = 'mbspec serve "tcp://127.0.0.1:{port}" --profile profile.toml'
        first = self.mbspec("run", "--spawn", spawn, "--profile", profile, *FEW_CASES)
        repeat = [c for c in first["cases"] if c["verdict"] == "pass"][-1]["repeat"]
        self.assertTrue("R&D" in repeat and "serve" in repeat, repeat)
        again = self.finish(self.start("cmd"), 0, typed=f"{repeat}\r\nexit\r\n")
        self.assertEqual(again["cases"][-1]["repeat"], repeat)

    def test_an_interrupted_run_restores(self) -> None:
        for event in (CTRL_C, CTRL_BREAK, CONSOLE_CLOSED):
            with self.subTest(event=event), four_registers() as (target, memory):
                run = self.interruptible(event, "run", target, *WRITING)
                wait_until(lambda: memory != ORIGINAL)
                # After a closed console, Windows may set the exit code.
                result = self.finish(run, None if event == CONSOLE_CLOSED else 3)
                self.assertEqual(result["outcome"], "interrupted")
                self.assertEqual((memory, self.journals()), (ORIGINAL, []))

    def test_the_journal_of_a_killed_run_restores(self) -> None:
        with four_registers() as (target, memory):
            run = self.start(MBSPEC, "run", target, *WRITING)
            wait_until(lambda: memory != ORIGINAL)
            run.kill()
            run.wait()
            again = ["--profile=profile.toml", "--allow=writes", "--restore"]
            self.mbspec("run", target, *again, "--filter=tcp/header/transaction*")
            self.assertEqual((memory, self.journals()), (ORIGINAL, []))


if __name__ == "__main__":
    unittest.main()
