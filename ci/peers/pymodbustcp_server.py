"""The bench-io map on a stock pyModbusTCP server.

It prints the mbspec TARGET, and exits when standard input closes.
"""

import socket
import sys

# Only ci/stacks installs it, and it has no type hints.
from pyModbusTCP import server  # type: ignore[import-not-found]

HOST = "127.0.0.1"
COUNT = 3000


def words(table: int) -> list[int]:
    """The same pattern as in libmodbus_server.c."""
    return [((a + 1) * 40503 + table * 12345) & 0xFFFF for a in range(COUNT)]


def bits(table: int) -> list[bool]:
    return [bool(word >> 9 & 1) for word in words(table)]


def free_port() -> int:
    """ModbusServer does not tell which port it was given for port 0."""
    with socket.create_server((HOST, 0)) as finder:
        return int(finder.getsockname()[1])


def main() -> None:
    bank = server.DataBank(
        coils_size=COUNT, d_inputs_size=COUNT, h_regs_size=COUNT, i_regs_size=COUNT
    )
    bank.set_coils(0, bits(0))
    bank.set_discrete_inputs(0, bits(1))
    bank.set_holding_registers(0, words(2))
    bank.set_input_registers(0, words(3))
    identity = server.DeviceIdentification(
        vendor_name=b"mbspec", product_code=b"bench-io", major_minor_revision=b"1.0"
    )
    port = free_port()
    server.ModbusServer(
        HOST, port, no_block=True, data_bank=bank, device_id=identity
    ).start()
    print(f"tcp://{HOST}:{port}", flush=True)
    sys.stdin.read()


if __name__ == "__main__":
    main()
