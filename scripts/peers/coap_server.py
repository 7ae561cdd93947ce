"""Serves the links in a file with aiocoap, which does the filtering and the blocks."""

import asyncio
import sys
from pathlib import Path

import aiocoap  # type: ignore[import-untyped]
from aiocoap import resource
from aiocoap.util import linkformat  # type: ignore[import-untyped]


async def main() -> None:
    links = ",".join(Path(sys.argv[1]).read_text().splitlines())
    site = resource.Site()
    core = resource.WKCResource(lambda: linkformat.parse(links))
    site.add_resource([".well-known", "core"], core)
    await aiocoap.Context.create_server_context(
        site, multicast=[("ff02::fd", "eth0")], transports=["udp6"]
    )
    print("listening", flush=True)
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(main())
