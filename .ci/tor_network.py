"""A private Tor network, in a network namespace that has nothing but loopback."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import LOOPBACK, Sandbox, require, wait_for
from stores import is_listening

AUTHORITIES = 3
RELAYS = 3
# The namespace is new, so every port is free. A node adds its number to the first two.
FIRST_RELAY_PORT = 5000
FIRST_DIRECTORY_PORT = 7000
SOCKS_PORT = 9050
CONTROL_PORT = 9051
HTTP_PORT = 9080
BOOTSTRAP_SECONDS = 600

EVERY_NODE = """
TestingTorNetwork 1
PathsNeededToBuildCircuits 0.67
SafeLogging 0
ShutdownWaitLength 0
NumCPUs 1
"""
# Clients take a relay for an exit only if it accepts most addresses. The namespace confines it.
RELAY = f"""
SocksPort 0
Address {LOOPBACK}
AddressDisableIPv6 1
AssumeReachable 1
ContactInfo none
ExitRelay 1
ExitPolicy accept *:*
ServerDNSResolvConfFile resolv.conf
ServerDNSDetectHijacking 0
ServerDNSTestAddresses
"""
AUTHORITY = """
AuthoritativeDirectory 1
V3AuthoritativeDirectory 1
V3AuthVotingInterval 20
V3AuthVoteDelay 4
V3AuthDistDelay 4
TestingV3AuthInitialVotingInterval 20
TestingV3AuthInitialVoteDelay 4
TestingV3AuthInitialDistDelay 4
TestingDirAuthVoteExit *
TestingDirAuthVoteGuard *
TestingDirAuthVoteHSDir *
"""
# An exit has no name server here, so the client maps the one name that the checks use.
CLIENT = f"""
SocksPort {SOCKS_PORT} ExtendedErrors
HTTPTunnelPort {HTTP_PORT}
ControlPort {CONTROL_PORT}
CookieAuthentication 1
MapAddress localhost {LOOPBACK}
"""


def find_tor() -> None:
    """Puts Tor on the PATH. Debian's package is only unpacked: to install it starts a service."""
    cache = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"))
    unpacked = cache / "lwpir-ci/tor"
    os.environ["PATH"] += f"{os.pathsep}{unpacked}/usr/bin"
    if shutil.which("tor") and shutil.which("tor-gencert"):
        return
    unpacked.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["apt-get", "download", "-qq", "tor"], cwd=folder, check=True, timeout=600)
        subprocess.run(["dpkg", "--extract", *Path(folder).glob("*.deb"), unpacked], check=True)


def leave_the_network() -> None:
    """Runs this script again in a new network namespace, unless it is there already."""
    if os.environ.pop("LWPIR_IN_NAMESPACE", None) is None:
        find_tor()
        as_root = [] if os.geteuid() == 0 else ["--map-root-user"]
        command = ["unshare", "--net", *as_root, sys.executable, *sys.argv]
        os.execvpe("unshare", command, {**os.environ, "LWPIR_IN_NAMESPACE": "1"})
    interfaces = [name for _, name in socket.if_nameindex()]
    require(interfaces == ["lo"], f"Tor could reach more than loopback: {interfaces}")
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)


class TorNetwork:
    """Authorities, relays, a client, and an onion service that leads to `onion_port`."""

    def __init__(self, sandbox: Sandbox, onion_port: int) -> None:
        self.sandbox = sandbox
        # It stands in for the settings of the system, which must have no say.
        (sandbox.folder / "empty").touch()
        (sandbox.folder / "resolv.conf").write_text(f"nameserver {LOOPBACK}\n")
        # These replace the public authorities, and the list of fallbacks with them.
        self.authorities = "".join(self.make_authority(number) for number in range(AUTHORITIES))
        for number in range(AUTHORITIES + RELAYS):
            settings = f"{RELAY}ORPort {LOOPBACK}:{FIRST_RELAY_PORT + number}\n"
            if number < AUTHORITIES:
                settings += f"{AUTHORITY}DirPort {LOOPBACK}:{FIRST_DIRECTORY_PORT + number}\n"
            self.start(f"node{number}", settings)
        self.wait_for_consensus()
        onion = sandbox.folder / "onion"
        service = f"SocksPort 0\nHiddenServiceDir {onion}\nHiddenServicePort 80 {onion_port}\n"
        self.start("service", service)
        self.start("client", CLIENT)
        for name in ("service", "client"):
            self.wait_for_log(name, "Bootstrapped 100%")
        self.onion_host = (onion / "hostname").read_text().strip()

    def run(self, *command: object) -> None:
        process = self.sandbox.start(*command)
        output = process.communicate(timeout=300)
        require(process.returncode == 0, f"{command[0]} failed: {output}")

    def make_authority(self, number: int) -> str:
        """Makes its keys, and returns the line by which every node knows it."""
        folder = self.sandbox.folder / f"node{number}"
        keys = folder / "keys"
        folder.mkdir(mode=0o700)
        keys.mkdir(mode=0o700)
        directory = f"{LOOPBACK}:{FIRST_DIRECTORY_PORT + number}"
        certificate = keys / "authority_certificate"
        self.run(
            *("tor-gencert", "--create-identity-key", "--passphrase-fd", 0, "-a", directory),
            *("-i", keys / "authority_identity_key", "-s", keys / "authority_signing_key"),
            *("-c", certificate),
        )
        identity = certificate.read_text().split("fingerprint ")[1].split()[0]
        relay_port = FIRST_RELAY_PORT + number
        self.run(
            *("tor", "--defaults-torrc", "empty", "-f", "empty", "--list-fingerprint"),
            *("--DataDirectory", folder, "--DisableNetwork", 1),
            *("--ORPort", f"{LOOPBACK}:{relay_port}"),
        )
        fingerprint = (folder / "fingerprint").read_text().split()[1]
        flags = f"orport={relay_port} no-v2 v3ident={identity}"
        return f"DirAuthority node{number} {flags} {directory} {fingerprint}\n"

    def start(self, name: str, settings: str) -> None:
        folder = self.sandbox.folder / name
        folder.mkdir(mode=0o700, exist_ok=True)
        (folder / "log").touch()
        own = f"Nickname {name}\nDataDirectory {folder}\nLog notice file {folder}/log\n"
        (folder / "torrc").write_text(EVERY_NODE + self.authorities + own + settings)
        self.sandbox.start("tor", "--quiet", "--defaults-torrc", "empty", "-f", folder / "torrc")

    def wait_for_consensus(self) -> None:
        """A client that starts earlier backs off, and takes minutes to learn of all relays."""
        consensus = self.sandbox.folder / "node0/cached-microdesc-consensus"

        def lists_all() -> bool:
            text = consensus.read_text() if consensus.exists() else ""
            return text.count("\nr node") == AUTHORITIES + RELAYS

        wait_for(lists_all, "a consensus with every relay", BOOTSTRAP_SECONDS)

    def wait_for_log(self, name: str, words: str) -> None:
        log = self.sandbox.folder / name / "log"
        wait_for(lambda: words in log.read_text(), f"{words!r} of the {name}", BOOTSTRAP_SECONDS)


class Streams:
    """What the client's control port says of the connections that it carries."""

    def __init__(self, sandbox: Sandbox) -> None:
        wait_for(lambda: is_listening(CONTROL_PORT), "Tor's control port")
        control = sandbox.enter_context(socket.create_connection((LOOPBACK, CONTROL_PORT), 60))
        self.lines = sandbox.enter_context(control.makefile("rw", newline="\r\n"))
        cookie = (sandbox.folder / "client/control_auth_cookie").read_bytes()
        self.events_until(f"AUTHENTICATE {cookie.hex()}")
        self.events_until("SETEVENTS STREAM")

    def events_until(self, command: str) -> list[list[str]]:
        """Sends `command`, and returns the words of each event that comes before its reply."""
        self.lines.write(f"{command}\n")
        self.lines.flush()
        events = []
        while (line := self.lines.readline()).startswith("650"):
            events.append(line.split())
        require(line.startswith("250"), f"Tor's control port said {line!r}")
        return events

    def circuits(self, port: int) -> list[str]:
        """The circuit of each connection to `port` that has succeeded since the last call."""
        events = self.events_until("SETEVENTS STREAM")
        return [
            circuit
            for _, _, _, status, circuit, target, *_ in events
            if status == "SUCCEEDED" and target.endswith(f":{port}")
        ]
