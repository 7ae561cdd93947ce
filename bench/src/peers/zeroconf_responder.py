"""Publishes devices with python-zeroconf at SIGHUP, so that its start-up is not measured.

Usage: zeroconf_responder.py INTERFACE DEVICES_JSON
"""

import asyncio
import json
import signal
import socket
import sys
from pathlib import Path
from typing import TypedDict

from zeroconf import IPVersion, ServiceInfo
from zeroconf.asyncio import AsyncZeroconf


class Service(TypedDict):
    instance: str
    service_type: str
    port: int
    txt: list[str]


class Device(TypedDict):
    host: str
    addresses: list[str]
    services: list[Service]


def describe(device: Device, service: Service) -> ServiceInfo:
    """Leave out the subtypes, because python-zeroconf holds an instance under one type only."""
    service_type = f"{service['service_type']}.local."
    return ServiceInfo(
        service_type,
        f"{service['instance']}.{service_type}",
        port=service["port"],
        properties=b"".join(bytes([len(text)]) + text.encode() for text in service["txt"]),
        server=f"{device['host']}.local.",
        parsed_addresses=device["addresses"],
    )


async def main(interface: str, devices: list[Device]) -> None:
    responder = AsyncZeroconf([socket.if_nametoindex(interface)], ip_version=IPVersion.V6Only)
    await responder.zeroconf.async_wait_for_start()
    told_to_publish = asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, told_to_publish.set)
    print("ready", flush=True)
    await told_to_publish.wait()

    instances = [describe(device, service) for device in devices for service in device["services"]]
    announcements = await asyncio.gather(*map(responder.async_register_service, instances))
    await asyncio.gather(*announcements)
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1], json.loads(Path(sys.argv[2]).read_bytes())))
