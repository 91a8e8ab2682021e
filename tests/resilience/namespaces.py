"""Linux namespaces that have no name, no link to this machine's network, and end with the test's process."""

import shutil
import subprocess
from contextlib import ExitStack, contextmanager

import pytest


class Namespace:
    def __init__(self, kind, pid):
        self.pid = pid
        self.prefix = ["nsenter", f"--target={pid}", f"--{kind}"]

    def run(self, *command, script=None):
        """Returns what it printed."""
        done = subprocess.run([*self.prefix, *command], input=script, capture_output=True, text=True, check=True)
        return done.stdout

    def try_to(self, *command, env):
        """The same for a command that may fail."""
        return subprocess.run([*self.prefix, *map(str, command)], env=env, capture_output=True, text=True).stdout


def _require(*programs):
    if missing := [program for program in programs if not shutil.which(program)]:
        pytest.skip(f"This needs Linux, with {' and '.join(missing)}.")


@contextmanager
def namespace(kind):
    """A process holds it open until its standard input closes."""
    _require("unshare", "nsenter")
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(["unshare", f"--{kind}", "sh", "-c", "echo made; exec cat"], text=True, **pipes) as holder:
        if not holder.stdout.readline():
            pytest.skip(f"No {kind} namespace can be made here, which takes root: {holder.stderr.read().strip()}")
        yield Namespace(kind, holder.pid)


class Host:
    """Packets are dropped as they come in, so their sender hears nothing of it."""

    def __init__(self, space, switch, number):
        self.prefix, self._space = space.prefix, space
        self.address = f"192.0.2.{number}"
        port = f"port{number}"
        switch.run("ip", "link", "add", "name", port, "type", "veth", "peer", "name", "eth0", "netns", str(space.pid))
        switch.run("ip", "link", "set", "dev", port, "master", "switch", "up")
        space.run("ip", "address", "add", f"{self.address}/24", "dev", "eth0")
        for device in ("lo", "eth0"):
            space.run("ip", "link", "set", "dev", device, "up")
        chains = (
            f"chain {name} {{ type filter hook input priority 0; }}" for name in ("loss", "partition", "firewall")
        )
        self._nft("table ip faults {\n" + "\n".join(chains) + "\n}")

    def _nft(self, script):
        self._space.run("nft", "-f", "-", script=script)

    def lose_packets(self, percent):
        self._nft(f"add rule ip faults loss iifname eth0 numgen random mod 100 < {percent} counter drop")

    def let_nobody_in(self):
        """As a company's firewall does: connections go out, and none comes in."""
        self._nft("add rule ip faults firewall iifname eth0 tcp flags & (syn | ack) == syn counter drop")

    def listening_ports(self):
        sockets = [line.split() for line in self._space.run("cat", "/proc/net/tcp", "/proc/net/tcp6").splitlines()]
        return [int(columns[1].split(":")[1], 16) for columns in sockets if columns[3] == "0A"]

    def cut_off(self, other):
        for host, peer in ((self, other), (other, self)):
            host._nft(f"add rule ip faults partition ip saddr {peer.address} counter drop")

    def heal(self):
        self._nft("flush chain ip faults partition")

    def dropped_packets(self, chain):
        return int(self._space.run("nft", "list", "chain", "ip", "faults", chain).split("packets")[1].split()[0])


@contextmanager
def network(names):
    """A host for each name, all on one switch, which has a namespace of its own too."""
    _require("ip", "nft")
    with ExitStack() as stack:
        switch, *spaces = (stack.enter_context(namespace("net")) for _ in range(len(names) + 1))
        try:
            switch.run("ip", "link", "add", "name", "switch", "up", "type", "bridge")
            hosts = [Host(space, switch, number) for number, space in enumerate(spaces, 1)]
        except subprocess.CalledProcessError as error:
            pytest.skip(f"This kernel lacks bridges, veth or nftables: {error.stderr.strip()}")
        yield dict(zip(names, hosts, strict=True))
