"""Runs the console blocks of the manual, word for word, on two hosts made of namespaces.

In such a block a line that starts with "HOST# " is a command, with its here-document if it has
one. The lines after it are expected in its output, where "..." stands for anything.
"""

import re

import network
from harness import programs
from harness.waiting import wait_for

PROMPT = re.compile(r"(hq|sensor)# (.*)")
ADDRESSES = {"hq": "192.0.2.1", "sensor": "192.0.2.2"}

# Each host gets its own /etc and /run, the service's group, and a home for root.
SET_UP = """
mkdir -p home/.ssh www
mount -t tmpfs tmpfs /run
mkdir /run/etc /run/work /run/mmhd
mount -t overlay overlay -o lowerdir=/etc,upperdir=/run/etc,workdir=/run/work /etc
rm -rf /etc/mmhd /etc/hosts /etc/resolv.conf /etc/ssh
grep -q '^mmhd:' /etc/group || echo 'mmhd:x:64999:' >>/etc/group
echo "root:*:0:0::$PWD/home:/bin/sh" >/etc/passwd
printf '127.0.0.1 localhost\\n192.0.2.1 hq.example.org\\n' >/etc/hosts
printf 'hosts: files\\npasswd: files\\ngroup: files\\n' >/etc/nsswitch.conf
echo "hello from $1" >www/index.html
"""


def steps(page, heading=None):
    """The (host, command, expected lines) of a page, or of one of its sections."""
    text = (programs.SOURCE / page).read_text()
    if heading:
        text = text.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    found = []
    for block in re.findall(r"^```console\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        lines = iter(block.splitlines())
        for line in lines:
            if prompt := PROMPT.fullmatch(line):
                command = prompt[2]
                while "<<EOF" in command and not command.endswith("\nEOF"):
                    command += "\n" + next(lines)
                found.append((prompt[1], command, []))
            else:
                found[-1][2].append(line)
    assert found
    return found


class Machine(network.Machine):
    def __init__(self, site, name):
        super().__init__(site, name)
        self.site, self.name = site, name
        self.home = site.folder / name / "home"
        self.home.mkdir(parents=True)
        self.run("env", "-C", self.home.parent, "sh", "-ec", SET_UP, "sh", name)
        self.prefix += ["env", "-C", self.home, "-u", "XDG_CONFIG_HOME", f"HOME={self.home}",
                        f"PATH={programs.BUILD}:/usr/sbin:/usr/bin:/sbin:/bin"]

    def spawn(self, *command, **options):
        return self.site.spawn(*self.prefix, *command, name=f"{self.name}-{command[0]}", **options)

    def shell(self, command):
        # The unit itself is tried under a real systemd elsewhere.
        if command == "systemctl enable --now mmhd":
            self.spawn("mmhd", "--control", "/run/mmhd/control.sock").wait_for_log("ready")
            return ""
        return programs.run(*self.prefix, "sh", "-ec", command).stdout.decode()

    def serve(self, port, *command):
        process = self.spawn(*command, stop_status=None)
        wait_for(lambda: self.shell(f"ss -Hlntu sport = :{port}"), process.log)
        return process

    def collect(self, port):
        """A UDP listener that logs what it gets."""
        return self.serve(port, "python3", "-uc", (
            "import socket; s = socket.socket(type=socket.SOCK_DGRAM); "
            f"s.bind(('127.0.0.1', {port}))\nwhile True: print(s.recv(9999).decode())"))


class Hosts(dict):
    """hq and sensor on one link, each with a web server, and ssh from sensor to hq."""

    def __init__(self, site):
        super().__init__({name: Machine(site, name) for name in ADDRESSES})
        hq, sensor = self["hq"], self["sensor"]
        hq.shell(f"ip link add wire type veth peer name wire netns {sensor.pid}")
        for name, host in self.items():
            host.shell(f"ip address add {ADDRESSES[name]}/24 dev wire; ip link set wire up")
            host.serve(8080, "python3", "-m", "http.server", "-b", "127.0.0.1", "-d", "../www",
                       8080)
        sensor.shell("ssh-keygen -q -t ed25519 -N '' -f .ssh/id_ed25519; "
                     f"cp .ssh/id_ed25519.pub {hq.home}/.ssh/authorized_keys; "
                     "echo 'StrictHostKeyChecking accept-new' >.ssh/config")
        hq.shell("chmod -R go-w .; dropbearkey -t ed25519 -f ../host.key")
        hq.serve(22, "dropbear", "-F", "-E", "-s", "-r", "../host.key")

    def follow(self, some_steps):
        for name, command, expected in some_steps:
            output = self[name].shell(command)
            for line in expected:
                pattern = ".*".join(re.escape(part) for part in line.split("..."))
                assert re.search(f"^{pattern}$", output, re.MULTILINE), (command, output)
