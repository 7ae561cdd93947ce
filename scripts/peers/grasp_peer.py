"""A GRASP neighbour on eth0, which checks all that it hears against grasp.cddl with zcbor.

It prints a line for each objective and locator that it hears, and ends at an invalid message.
"""

import argparse
import contextlib
import io
import ipaddress
import socket
import struct
import sys
from pathlib import Path
from typing import Any

import cbor2
import zcbor  # type: ignore[import-untyped]

M_DISCOVERY, M_RESPONSE, M_FLOOD = 1, 2, 9
O_IPV6_LOCATOR = 103
TCP, UDP = 6, 17
INTERFACE = socket.if_nametoindex("eth0")
GROUP = ("ff02::13", 7017, 0, INTERFACE)
OWN_ADDRESS = ipaddress.ip_address("fe80::1").packed
GRAMMAR = Path(__file__).with_name("grasp.cddl").read_text()
MESSAGE = zcbor.DataTranslator.from_cddl(GRAMMAR, 1000).my_types["message"]


def locator(protocol: int, port: int) -> list[object]:
    return [O_IPV6_LOCATOR, OWN_ADDRESS, protocol, port]


# The registrar of the BRSKI draft's first example, nested one level deeper than the grammar allows.
DRAFT_FLOOD = [
    M_FLOOD,
    12340815,
    OWN_ADDRESS,
    180000,
    [
        [["AN_Join_Registrar", 4, 255, ""], locator(TCP, 4443)],
        [["AN_Join_Registrar", 4, 255, "prm"], locator(TCP, 4443)],
        [["AN_Join_Registrar", 4, 255, "rrm"], locator(UDP, 4684)],
        [["AN_Join_Registrar_rjp", 4, 255, "rrm"], locator(UDP, 4686)],
    ],
]


def is_valid(data: bytes) -> bool:
    try:
        # zcbor prints why each alternative failed.
        with contextlib.redirect_stdout(io.StringIO()):
            MESSAGE.validate_str(data)
    except zcbor.CddlValidationError:
        return False
    return True


def checked(data: bytes) -> list[Any]:
    if not is_valid(data):
        sys.exit(f"not valid GRASP: {data.hex()}")
    return list(cbor2.loads(data))


def show(kind: str, objective: list[Any], place: list[Any]) -> None:
    name, _, loop_count, value = objective
    _, address, protocol, port = place
    print(kind, name, loop_count, repr(value), ipaddress.ip_address(address), protocol, port)


def listen() -> None:
    """Show floods. Answer the discovery of a proxy, and flood when a registrar is looked for."""
    udp = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)
    udp.bind(GROUP)
    membership = ipaddress.ip_address(GROUP[0]).packed + struct.pack("I", INTERFACE)
    udp.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, membership)
    udp.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_LOOP, 0)
    print("listening")
    while True:
        data, source = udp.recvfrom(9000)
        kind, session, initiator, *rest = checked(data)
        if kind == M_FLOOD:
            for objective, place in rest[1:]:
                show("flood", objective, place)
        elif rest[0][0] == "AN_Proxy":
            with socket.socket(socket.AF_INET6) as tcp:
                tcp.connect(source)
                tcp.sendall(cbor2.dumps([M_RESPONSE, session, initiator, 0, locator(TCP, 7)]))
        else:
            udp.sendto(cbor2.dumps(DRAFT_FLOOD), GROUP)


def discover(name: str, wanted: int) -> None:
    """Show the answers to one discovery, until they have had this many locators."""
    tcp = socket.create_server(("::", 0), family=socket.AF_INET6)
    tcp.settimeout(20)
    udp = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)
    udp.bind(tcp.getsockname())
    udp.sendto(cbor2.dumps([M_DISCOVERY, 5, OWN_ADDRESS, [name, 1, 1]]), GROUP)
    while wanted > 0:
        with tcp.accept()[0] as connection:
            message = checked(connection.makefile("rb").read(2048))
        if message[:3] != [M_RESPONSE, 5, OWN_ADDRESS]:
            sys.exit(f"not an answer to this discovery: {message}")
        for place in message[4:-1]:
            show("response", message[-1], place)
            wanted -= 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--discover", metavar="OBJECTIVE")
    parser.add_argument("--locators", type=int, default=1)
    arguments = parser.parse_args()
    if is_valid(cbor2.dumps(DRAFT_FLOOD)):
        sys.exit("zcbor accepts a flood that breaks the grammar")
    if arguments.discover:
        discover(arguments.discover, arguments.locators)
    else:
        listen()


if __name__ == "__main__":
    main()
