"""Looks for services with python-zeroconf. Each run starts with an empty cache."""

import argparse
import signal

from zeroconf import DNSQuestionType, IPVersion, ServiceBrowser, ServiceStateChange, Zeroconf

RESOLVE_TIMEOUT_MS = 3000


def watch(client: Zeroconf, service_type: str) -> None:
    """Print one line with the labels of all instances, at the start and after each change."""
    labels: set[str] = set()

    def on_change(name: str, state_change: ServiceStateChange, **_: object) -> None:
        label = name.partition("._")[0]
        if state_change is ServiceStateChange.Removed:
            labels.discard(label)
        else:
            labels.add(label)
        print(",".join(sorted(labels)) or "none", flush=True)

    print("none", flush=True)
    ServiceBrowser(client, service_type, handlers=[on_change])
    signal.pause()


def resolve(client: Zeroconf, name: str, question_type: DNSQuestionType | None) -> None:
    """Print the instance's host, port, addresses and TXT strings."""
    service_type = name[name.index("._") + 1 :]
    info = client.get_service_info(service_type, name, RESOLVE_TIMEOUT_MS, question_type)
    if info is None:
        print("none")
        return
    strings = [f"{key}={value}" for key, value in info.decoded_properties.items()]
    print(info.server, info.port, *sorted(info.parsed_addresses()), *strings)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("family", choices=["IPv4", "IPv6"])
    parser.add_argument("command", choices=["watch", "resolve"])
    parser.add_argument("name", help="a type to watch or an instance to resolve, without .local")
    parser.add_argument("--multicast", action="store_true", help="never ask for a unicast reply")
    arguments = parser.parse_args()

    version = IPVersion.V4Only if arguments.family == "IPv4" else IPVersion.V6Only
    name = f"{arguments.name}.local."
    with Zeroconf(ip_version=version) as client:
        if arguments.command == "watch":
            watch(client, name)
        else:
            resolve(client, name, DNSQuestionType.QM if arguments.multicast else None)


if __name__ == "__main__":
    main()
