"""Several hosts on this machine, joined by TCP on a network of their own.

Each has its own name, network, processes, shared memory and kernel cache, in Linux namespaces. They
share the files. `mpiexec` runs on a head node, which holds the bridge and has no ranks.
"""

import os
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil

from tests.support import ROOT, environment, kill, wait_until

NET = "10.77.0"  # it exists only in these namespaces
_SBIN = {"PATH": f"{environment()['PATH']}:/usr/sbin:/sbin"}
_AGENT = """#!/bin/sh
while [ "${{1#-}}" != "$1" ]; do shift; done
host=$1; shift
exec nsenter --all --wd="$PWD" --target "$(cat {folder}/"$host".pid)" sh -c "$*"
"""


def obstacle(delayed=False):
    """Why there can be no hosts here, if there is a reason."""
    tools = ["unshare", "nsenter", "ip", *["vde_switch", "wirefilter"] * delayed]
    if missing := [tool for tool in tools if not shutil.which(tool, path=_SBIN["PATH"])]:
        return f"needs {', '.join(missing)}"
    trial = ["unshare", "--net", "--uts", "--ipc", "--pid", "--fork", "--mount-proc"]
    trial += ["ip", "link", "add", "one", "type", "veth", "peer", "name", "two"]
    done = subprocess.run(trial, capture_output=True, text=True, env=os.environ | _SBIN)
    return f"no namespaces: {done.stderr.strip()}" if done.returncode else None


class Hosts(ExitStack):
    """Each link delays a packet by so many `milliseconds`, either way. Nothing outlives it."""

    def __init__(self, folder, names, milliseconds=0):
        super().__init__()
        self.folder, self._pids, self._delay = Path(folder), {}, milliseconds
        self._addresses = {name: f"{NET}.{k}" for k, name in enumerate(["head", *names], 1)}

    def __enter__(self):
        folder = self.folder
        (folder / "cache").mkdir()
        (folder / "agent").write_text(_AGENT.format(folder=shlex.quote(str(folder))))
        (folder / "agent").chmod(0o755)
        (folder / "hosts").write_text(
            "127.0.0.1 localhost\n" + "".join(f"{at} {n}\n" for n, at in self._addresses.items())
        )
        with ExitStack() as on_failure:
            on_failure.callback(self.close)
            self._boot("head")
            self._on("head", f"ip link add eth0 type bridge; {self._connect('head')}")
            for name in list(self._addresses)[1:]:
                self._add(name)
            on_failure.pop_all()
        return self

    def _add(self, name):
        from petscnet.runtime.cache import cache_folder

        shutil.copytree(cache_folder(), self.cache(name), copy_function=_link, dirs_exist_ok=True)
        self._boot(name, "--ipc", "--pid", "--fork", "--kill-child", "--mount-proc")
        own_cache = shlex.join(map(str, (self.cache(name).parent, self.folder / "cache")))
        self._on(name, f"mount -t tmpfs tmpfs /dev/shm; mount --bind {own_cache}")
        bridge = self._delayed_bridge(name) if self._delay else "eth0"
        link = f"ip link add to-{name} type veth peer name eth0 netns {self._pids[name]}"
        self._on("head", f"{link}; ip link set to-{name} master {bridge} up")
        self._on(name, self._connect(name))

    def cache(self, name):
        return self.folder / f"cache-{name}" / "petscnet"

    def launcher(self, ranks):
        """What goes before a command. `ranks` has their number on each host."""
        places = ",".join(f"{name}:{count}" for name, count in ranks.items())
        agent, version = str(self.folder / "agent"), self._on("head", "mpiexec --version")
        if "HYDRA" in version:
            words = ["-launcher", "rsh", "-launcher-exec", agent, "-iface", "eth0", "-hosts"]
        else:
            words = ["--mca", "plm_rsh_agent", agent, "--mca", "plm_rsh_no_tree_spawn", "1"]
            words += ["--mca", "btl", "self,vader,tcp", "--mca", "routed", "direct", "--host"]
        cache = f"NUMBA_CACHE_DIR={self.folder / 'cache'}"
        mpiexec = ["mpiexec", *words, places, "-n", str(sum(ranks.values()))]
        return [*self._enter("head"), *mpiexec, "env", cache]

    def start(self, ranks, *words, variables=()):
        """Python on those hosts."""
        command = [*self.launcher(ranks), *variables, sys.executable, *map(str, words)]
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        return self._keep(command, **streams)

    def processes(self, name):
        """The ranks on a host."""
        found, own = [], os.readlink(f"/proc/{self._pids[name]}/ns/net")
        for each in psutil.process_iter():
            with suppress(OSError, psutil.Error):
                if os.readlink(f"/proc/{each.pid}/ns/net") == own and "python" in each.name():
                    found.append(each)
        return found

    def kill(self, name):
        """With its first process go all the others."""
        psutil.Process(self._pids[name]).kill()

    def cut_off(self, name):
        self._on("head", f"ip link set to-{name} down")

    def _boot(self, name, *more):
        unshare = self._keep(["unshare", "--net", "--uts", "--mount", *more, "sleep", "7200"])

        def first_process():
            family = [psutil.Process(unshare.pid), *psutil.Process(unshare.pid).children()]
            return next((each.pid for each in family if each.name() == "sleep"), None)

        wait_until(first_process, 10)
        self._pids[name] = first_process()
        (self.folder / f"{name}.pid").write_text(str(self._pids[name]))
        names = shlex.quote(str(self.folder / "hosts"))
        self._on(name, f"hostname {name}; mount --bind {names} /etc/hosts; ip link set lo up")

    def _connect(self, name):
        return f"ip address add {self._addresses[name]}/24 dev eth0; ip link set eth0 up"

    def _delayed_bridge(self, name):
        """By wirefilter between two taps, since a kernel may lack netem."""
        self._on(
            "head",
            f"ip link add br-{name} up type bridge; ip tuntap add in-{name} mode tap; "
            f"ip tuntap add out-{name} mode tap; ip link set in-{name} master br-{name} up; "
            f"ip link set out-{name} master eth0 up",
        )
        socket, enter = self.folder / f"vde-{name}", self._enter("head")
        quiet = {
            "stdin": subprocess.PIPE,
            "stdout": subprocess.DEVNULL,
            "stderr": subprocess.STDOUT,
        }
        self._keep([*enter, "vde_switch", "--hub", "--tap", f"in-{name}", "-s", socket], **quiet)
        wait_until((socket / "ctl").exists, 10)
        wire = ["wirefilter", "-v", f"{socket}:tap://out-{name}", "-d", str(self._delay)]
        self._keep([*enter, *wire], **quiet)
        return f"br-{name}"

    def _enter(self, name):
        kinds = ["--net", "--uts", "--mount"] if name == "head" else ["--all"]
        return ["nsenter", *kinds, f"--wd={ROOT}", "--target", str(self._pids[name])]

    def _on(self, name, script):
        command = [*self._enter(name), "sh", "-ec", script]
        return subprocess.check_output(command, env=environment(**_SBIN), text=True, timeout=60)

    def _keep(self, command, **streams):
        streams = {"stdin": subprocess.DEVNULL} | streams
        process = self.enter_context(subprocess.Popen(command, env=environment(), **streams))
        self.callback(kill, process)
        return process


def _link(source, target):
    try:
        os.link(source, target)
    except OSError:
        shutil.copy(source, target)
