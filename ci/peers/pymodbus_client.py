"""Exercises a server with pymodbus's client; exits 0 only if every reply is right.

    pymodbus_client.py TARGET

TARGET is as `mbspec serve` prints it. Unit 1 must have addresses 0..2999 in all four
tables and nothing at 0x8000. Its coils and holding registers are overwritten.
"""

import sys
from urllib.parse import parse_qsl, urlsplit

from pymodbus import FramerType, ModbusException
from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.pdu import ModbusPDU

COUNT = 3000
UNMAPPED = 0x8000
TIMEOUT = 5
FRAMERS = {
    "tcp": FramerType.SOCKET,
    "rtu": FramerType.RTU,
    "ascii": FramerType.ASCII,
    "rtu+tcp": FramerType.RTU,
    "ascii+tcp": FramerType.ASCII,
}

Client = ModbusTcpClient | ModbusSerialClient


class WrongReply(Exception):
    pass


def client_for(target: str) -> Client:
    """Retries are off, because they would hide a lost reply."""
    url = urlsplit(target)
    framer = FRAMERS.get(url.scheme)
    if framer and url.scheme.endswith("tcp") and url.hostname:
        port = 502 if url.port is None else url.port
        return ModbusTcpClient(
            url.hostname, port=port, framer=framer, timeout=TIMEOUT, retries=0
        )
    if framer and not url.scheme.endswith("tcp") and url.path:
        # `format` is ignored: a pty is always 8N1, and pyserial fails on any other.
        baud = int(dict(parse_qsl(url.query)).get("baud", "19200"))
        return ModbusSerialClient(
            url.path, framer=framer, baudrate=baud, timeout=TIMEOUT, retries=0
        )
    raise ValueError(f"not a TARGET: {target}")


def expect(what: str, got: object, wanted: object) -> None:
    if got != wanted:
        raise WrongReply(f"{what}: got {got}, expected {wanted}")


def normal(function: int, reply: ModbusPDU) -> ModbusPDU:
    if reply.function_code != function:
        raise WrongReply(f"FC{function:02}: got {reply}")
    return reply


def check_coils(client: Client) -> None:
    def read(address: int, count: int) -> list[bool]:
        bits = normal(1, client.read_coils(address, count=count)).bits
        expect("FC01 padding", bits[count:], [False] * (-count % 8))
        return list(bits[:count])

    for address in (0, COUNT - 1):
        for value in (True, False):
            reply = normal(5, client.write_coil(address, value))
            expect("FC05 echo", (reply.address, reply.bits[0]), (address, value))
            expect("FC01 after FC05", read(address, 1), [value])

    for address, count in ((3, 13), (COUNT - 1968, 1968)):
        values = [i * i % 7 < 2 for i in range(count)]
        reply = normal(15, client.write_coils(address, values))
        expect("FC15 echo", (reply.address, reply.count), (address, count))
        expect("FC01 after FC15", read(address, count), values)
    expect("FC01 of 2000 coils", read(COUNT - 2000, 2000)[-1968:], values)


def check_holding(client: Client) -> None:
    def read(address: int, count: int) -> list[int]:
        reply = normal(3, client.read_holding_registers(address, count=count))
        return list(reply.registers)

    for address, value in ((0, 0xBEEF), (COUNT - 1, 0x0D0A)):
        reply = normal(6, client.write_register(address, value))
        expect("FC06 echo", (reply.address, reply.registers), (address, [value]))
        expect("FC03 after FC06", read(address, 1), [value])

    for address, count in ((7, 3), (COUNT - 123, 123)):
        values = [(0x8001 + i * 517) & 0xFFFF for i in range(count)]
        reply = normal(16, client.write_registers(address, values))
        expect("FC16 echo", (reply.address, reply.count), (address, count))
        expect("FC03 after FC16", read(address, count), values)
    expect("FC03 of 125 registers", read(COUNT - 125, 125)[2:], values)

    normal(6, client.write_register(20, 0x1234))
    reply = client.mask_write_register(address=20, and_mask=0xF00F, or_mask=0x5A5A)
    expect("FC22 echo", normal(22, reply).x_encode().hex(), "0014f00f5a5a")
    expect("FC03 after FC22", read(20, 1), [0x1A54])

    # The ranges overlap, which shows that the write comes before the read.
    normal(16, client.write_registers(30, [1, 2, 3, 4]))
    reply = client.readwrite_registers(
        read_address=30, read_count=4, write_address=31, values=[0xAAAA, 0x5555]
    )
    expect("FC23", normal(23, reply).registers, [1, 0xAAAA, 0x5555, 4])


def check_inputs(client: Client) -> None:
    """Their content is unknown, so only the size of each reply can be judged."""
    for address, count in ((0, 1), (COUNT - 2000, 2000)):
        bits = normal(2, client.read_discrete_inputs(address, count=count)).bits
        expect("FC02 bits", len(bits), count + -count % 8)
        expect("FC02 padding", any(bits[count:]), False)
    for address, count in ((0, 1), (COUNT - 125, 125)):
        reply = normal(4, client.read_input_registers(address, count=count))
        expect("FC04 registers", len(reply.registers), count)


def check_exception(client: Client) -> None:
    reply = client.read_holding_registers(UNMAPPED, count=1)
    expect("unmapped FC03", (reply.function_code, reply.exception_code), (0x83, 2))


def check_loopback(client: Client) -> None:
    reply = normal(8, client.diag_query_data(b"\xa5\x37"))
    expect("FC08 loopback", reply.x_encode().hex(), "0000a537")


def main() -> int:
    if len(sys.argv) != 2:
        print(__doc__, file=sys.stderr)
        return 2
    target = sys.argv[1]
    try:
        client = client_for(target)
    except ValueError as error:
        print(error, file=sys.stderr)
        return 2
    if not client.connect():
        print(f"cannot connect to {target}", file=sys.stderr)
        return 1
    try:
        check_coils(client)
        check_holding(client)
        check_inputs(client)
        check_exception(client)
        check_loopback(client)
    except (WrongReply, ModbusException) as error:
        print(error, file=sys.stderr)
        return 1
    finally:
        client.close()  # type: ignore[no-untyped-call]
    print("ok")
    return 0


if __name__ == "__main__":
    sys.exit(main())
