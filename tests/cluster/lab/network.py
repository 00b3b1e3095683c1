"""The switch between the hosts, and the faults it can inject. It has no route to anywhere else."""

import itertools
import re
import subprocess

from lab.namespaces import admin

# These ranges are reserved for documentation.
IPV4_PREFIX, IPV4_BITS = "198.51.100.", 24
IPV6_PREFIX, IPV6_BITS = "2001:db8::", 64
SECOND_IPV4_PREFIX = "203.0.113."
VIP = IPV4_PREFIX + "100"
VIP6 = IPV6_PREFIX + "100"


class Network:
    def __init__(self):
        self._switch = subprocess.Popen(["unshare", "--net", "sh", "-c", "echo ready; exec cat"],
                                        stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True)
        self._switch.stdout.readline()
        self._run("ip", "link", "add", "br0", "up", "type", "bridge", "mcast_snooping", "0")
        self._run("ip", "link", "add", "br1", "up", "type", "bridge")
        self._nft("table bridge lab { chain cuts { type filter hook forward priority 0; }; }")

    def close(self):
        self._switch.communicate()

    def plug(self, host, namespace_pid):
        self._run("ip", "-batch", "-", stdin=(
            f"link add name {host.name} type veth peer name eth0 address {host.mac} netns {namespace_pid}\n"
            f"link set dev {host.name} master br0 up\n"))

    def silence(self, host):
        self._run("ip", "link", "set", "dev", host.name, "nomaster")

    def set_carrier(self, host, is_on):
        """Pulls the host's main cable, or puts it back."""
        self._run("ip", "link", "set", "dev", host.name, "up" if is_on else "down")

    def plug_second_network(self, host, namespace_pid):
        """Gives the host eth1, which no cut affects."""
        self._run("ip", "-batch", "-", stdin=(
            f"link add name {host.name}-2 type veth peer name eth1 netns {namespace_pid}\n"
            f"link set dev {host.name}-2 master br1 up\n"))

    def unplug(self, host):
        self._run("ip", "link", "delete", "dev", host.name)

    def cut_one_way(self, source, destination):
        """Silently drops IP packets in this direction."""
        self._drop([(source, destination)], "ether type { ip, ip6 }")

    def cut(self, one, other, port=None):
        """Silently drops everything between two hosts, or only the TCP connections to one port."""
        matches = [f"tcp dport {port}", f"tcp sport {port}"] if port else [""]
        self._drop([(one, other), (other, one)], *matches)

    def partition(self, *groups):
        """Silently drops everything between the groups, at once. A host in no group still reaches all."""
        self._drop([(a, b) for one, other in itertools.permutations(groups, 2) for a in one for b in other], "")

    def throttle(self, megabytes_per_s, source, destination, port):
        self._drop([(source, destination)], f"tcp sport {port} limit rate over {megabytes_per_s} mbytes/second")

    def cut_after(self, megabytes, source, destination, port):
        """Lets the server at a port send this much more, and silently drops the rest."""
        self._drop([(source, destination)], f"tcp sport {port} quota over {megabytes} mbytes")

    def lose(self, percent):
        """Drops this share of all packets, at random."""
        self._nft(f"add rule bridge lab cuts numgen random mod 100 < {percent} counter drop")

    def lost_packets(self):
        """How many lose() has dropped."""
        return sum(map(int, re.findall(r"counter packets (\d+)", self._nft("list chain bridge lab cuts"))))

    def heal(self):
        self._nft("flush chain bridge lab cuts")

    def _drop(self, directions, *matches):
        self._nft("\n".join(f'add rule bridge lab cuts iifname "{a.name}" oifname "{b.name}" {match} drop'
                            for a, b in directions for match in matches))

    def _nft(self, script):
        return self._run("nft", "-f", "-", stdin=script + "\n")

    def _run(self, *argv, stdin=""):
        return admin("nsenter", f"--target={self._switch.pid}", "--net", *argv, stdin=stdin)
