"""run/job.slurm and run/sweep.slurm on a real Slurm, whose nodes all listen on loopback."""

import csv
import getpass
import json
import os
import re
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

AWKWARD = """l'été & "co" $HOME"""
SMALL = ["-preset", "test_d", "-N", "16", "-dt", "0.01", "-snapshot_interval", "0"]

CONFIGURATION = """\
ClusterName=test
SlurmctldHost={host}({address})
SlurmctldPort={ports[0]}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd-%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
MinJobAge=3600
NodeName={host} NodeAddr={address} Port={ports[1]} CPUs=2
NodeName=wide1 NodeHostname={host} NodeAddr={address} Port={ports[2]} CPUs=3
NodeName=wide2 NodeHostname={host} NodeAddr={address} Port={ports[3]} CPUs=3
PartitionName=small Nodes={host} Default=YES
PartitionName=wide Nodes=wide[1-2]
"""


def wait_until(condition, what, seconds=240):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"waited {seconds} s for {what}"
        time.sleep(0.2)


def free_ports(count):
    with ExitStack() as stack:
        servers = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [server.getsockname()[1] for server in servers]


@pytest.fixture(scope="module")
def slurm(require, shell, environment):
    """Start the daemons, and give a function that runs one of Slurm's commands against them."""
    # The daemons listen on whatever address the host's name has.
    address = socket.gethostbyname(socket.gethostname())
    if not address.startswith("127."):
        pytest.skip("this host's name must resolve to a loopback address")
    host = socket.gethostname().partition(".")[0]
    require(munged="munge", slurmctld="slurmctld", slurmd="slurmd", sbatch="slurm-client")
    with ExitStack() as stack:
        # Not tmp_path: a socket's path must be short.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm")))
        folder.chmod(0o755)
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(os.urandom(128))
        (folder / "slurm.conf").write_text(
            CONFIGURATION.format(
                host=host,
                address=address,
                ports=free_ports(4),
                user=getpass.getuser(),
                folder=folder,
            )
        )
        variables = {"SLURM_CONF": str(folder / "slurm.conf")}

        def start(*command):
            daemon = subprocess.Popen(command, env=environment | variables, cwd=folder)
            stack.callback(daemon.wait, 60)
            stack.callback(daemon.terminate)

        def command(*words, env=None, **keywords):
            return shell(*words, env=variables | (env or {}), **keywords).stdout.strip()

        def drain():
            command("scancel", "--me")
            wait_until(lambda: not command("squeue", "-h"), "the jobs to end")

        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        start("munged", "--foreground", f"--socket={folder}/munge.socket", *files)
        wait_until((folder / "munge.socket").exists, "munged", 20)
        start("slurmctld", "-D")
        for node in (host, "wide1", "wide2"):
            (folder / f"spool-{node}").mkdir()
            start("slurmd", "-D", "-N", node)
        wait_until(lambda: command("sinfo", "-h", "-o", "%t") == "idle", "the nodes", 60)
        stack.callback(drain)
        yield command


class Job:
    def __init__(self, slurm, identifier, folder):
        self.slurm, self.id = slurm, identifier
        self.log_file = folder / f"slurm-{identifier}.out"

    def __getitem__(self, key):
        # An array's pending tasks are listed together, and the task asked for comes first.
        return re.search(rf"\b{key}=(\S*)", self.slurm("scontrol", "show", "job", self.id))[1]

    @property
    def log(self):
        return self.log_file.read_text() if self.log_file.exists() else ""

    def wait_for(self, *states):
        wait_until(lambda: self["JobState"] not in {"RUNNING", "COMPLETING"}, "the job to stop")
        assert self["JobState"] in states, self.log

    def wait_for_start(self, count=1):
        wait_until(lambda: f"job: start {count} " in self.log, f"start {count}")

    def warn(self):
        self.slurm("scancel", "--batch", "--signal=USR1", self.id)

    def restart(self):
        """Cut short the two minutes for which Slurm holds a requeued job back."""
        # slurmd turns away a job that comes back within the second in which it was revoked.
        self.slurm("scontrol", "update", f"JobId={self.id}", "StartTime=now+3")
        self.wait_for_start(2)


@pytest.fixture
def folder(tmp_path, root):
    """Where jobs are submitted, with the scripts in it."""
    folder = tmp_path / AWKWARD
    shutil.copytree(root / "run", folder / "run")
    return folder


@pytest.fixture
def submit(slurm, folder):
    def sbatch(*arguments, env=None):
        return Job(slurm, slurm("sbatch", "--parsable", *arguments, cwd=folder, env=env), folder)

    yield sbatch
    slurm("scancel", "--me")


@pytest.fixture
def slow_start(tmp_path):
    """Variables under which the ranks take seconds to reach Python, as on a busy file system."""
    program = tmp_path / "slow" / "bin" / "petscnet"
    program.parent.mkdir(parents=True)
    program.write_text(f'#!/bin/sh\nsleep 6\nexec {shlex.quote(sys.executable)} -m petscnet "$@"\n')
    program.chmod(0o755)
    return {"PETSCNET_VENV": program.parents[1]}


def summary(run):
    return json.loads((run / "summary.json").read_text())


def steps(run):
    with (run / "history.csv").open() as file:
        return [int(row["step"]) for row in csv.DictReader(file)]


def finish(job, run, options_file):
    """Bring a requeued job's endless run to a near end, and see it get there."""
    job.wait_for("PENDING")
    stopped = summary(run)
    assert (stopped["status"], stopped["ranks"]) == ("interrupted", 2), job.log
    assert (run / "checkpoint.h5").exists()

    options_file.write_text(f"-t_end {(stopped['steps'] + 5) * 0.01:.2f}\n")
    job.restart()
    job.wait_for("COMPLETED")
    assert job["Restarts"] == "1"
    assert summary(run)["status"] == "finished"
    assert steps(run) == list(range(stopped["steps"] + 6))
    assert "job: start 1 " in job.log
    return stopped["steps"]


@pytest.fixture
def endless(folder):
    file = folder / f"{AWKWARD}.opts"
    file.write_text("-t_end 1e5\n")
    return file


def test_the_time_limit_warns_the_ranks_and_the_job_requeues_itself(submit, folder, endless):
    # The script asks for its warning five minutes early, so it comes within the first minute.
    job = submit("--time=6", "run/job.slurm", *SMALL, "-options_file", endless, "-output", AWKWARD)
    job.wait_for_start()
    assert finish(job, folder / AWKWARD, endless) > 0


def test_a_warning_during_start_up_is_neither_lost_nor_fatal(submit, folder, endless, slow_start):
    job = submit("run/job.slurm", *SMALL, "-options_file", endless, "-output", "a", env=slow_start)
    job.wait_for_start()
    job.warn()
    finish(job, folder / "a", endless)


def test_a_cancelled_job_stays_cancelled(slurm, submit, folder):
    job = submit("run/job.slurm", *SMALL, "-t_end", "1e5", "-output", "a")
    wait_until((folder / "a/history.csv").exists, "the first step")
    slurm("scancel", job.id)
    job.wait_for("CANCELLED")
    assert "requeueing" not in job.log


def test_requeues_are_limited(submit, folder):
    options = [*SMALL, "-t_end", "1e5", "-walltime", "5", "-output", "a"]
    job = submit("run/job.slurm", *options, env={"PETSCNET_MAX_REQUEUES": 1})
    job.wait_for_start()
    job.wait_for("PENDING")
    job.restart()
    job.wait_for("FAILED")
    assert (job["ExitCode"], job["Restarts"]) == ("75:0", "1")
    assert summary(folder / "a")["status"] == "interrupted"


@pytest.mark.parametrize("mistake", [["-gamma", "much"], ["-overwrite"]])
def test_bad_input_fails_the_job_for_good(submit, folder, mistake):
    job = submit("run/job.slurm", *SMALL, *mistake, "-output", "a")
    wait_until(job.log_file.exists, "the start")
    job.wait_for("FAILED")
    assert (job["ExitCode"], job["Restarts"]) == ("2:0", "0")
    assert mistake[0] in job.log
    assert not (folder / "a").exists()


def test_a_sweep_runs_each_value_and_requeues_one_task_alone(slurm, submit, folder, endless):
    (folder / "short.opts").write_text("-t_end 0.03\n")
    files = ["short.opts", endless.name]
    sweep = folder / "results" / AWKWARD
    array = submit("--array=0-1", "run/sweep.slurm", sweep, "-options_file", *files, "--", *SMALL)
    first, last = (Job(slurm, f"{array.id}_{task}", folder) for task in (0, 1))

    last.wait_for_start()
    assert last["JobId"] == array.id, "the last task is the one that has the array's own id"
    last.warn()
    last.wait_for("PENDING")
    runs = sorted(sweep.iterdir())
    finish(last, runs[1], endless)

    assert (first["JobState"], first["Restarts"]) == ("COMPLETED", "0")
    assert runs[0].name == "0_options_file_short.opts"
    assert steps(runs[0]) == [0, 1, 2, 3]


def test_a_task_beyond_the_values_names_the_right_range(slurm, submit, folder):
    array = submit("--array=2", "run/sweep.slurm", "sweep", "-gamma", "0.5", "0.75")
    job = Job(slurm, f"{array.id}_2", folder)
    wait_until(job.log_file.exists, "the start")
    job.wait_for("FAILED")
    assert "--array=0-1" in job.log


@pytest.mark.parametrize(
    ("size", "ranks"),
    [("", 2), ("-n 1", 1), ("-n 5", 5), ("-N 2 --ntasks-per-node=3", 6), ("-N 2 --exclusive", 6)],
)
@pytest.mark.parametrize("script", ["job.slurm", "sweep.slurm sweep -gamma 1 --"])
def test_a_job_has_the_size_that_was_asked_for(slurm, submit, folder, size, ranks, script):
    program = folder / "counter/bin/petscnet"
    program.parent.mkdir(parents=True)
    program.write_text("#!/bin/sh\necho a rank\n")
    program.chmod(0o755)
    variables = {"PETSCNET_VENV": "counter", "PETSCNET_LAUNCHER": "srun"}
    array = submit("--partition=wide", "--array=0", *f"{size} run/{script}".split(), env=variables)
    job = Job(slurm, f"{array.id}_0", folder)
    job.wait_for_start()
    job.wait_for("COMPLETED")
    assert job.log.count("a rank") == ranks


@pytest.fixture
def at_a_prompt(slurm, folder):
    """Run commands in the shell of `srun --pty`, in a step of two tasks."""

    def run(commands, *options):
        (folder / "commands").write_text(f"{commands}\nexec true")
        srun = shlex.join(["srun", "-n", "2", *options, "--pty", "sh"])
        terminal = ["script", "--quiet", "--return", "--command", srun, os.devnull]
        return slurm(*terminal, env={"ENV": "./commands"}, cwd=folder, timeout=240)

    return run


SERIAL = shlex.join(["petscnet", *SMALL, "-max_steps", "1", "-output", "a"])


@pytest.mark.parametrize("plugin", ["none", "pmi2"])
def test_a_serial_run_starts_at_the_prompt_of_a_parallel_step(at_a_prompt, folder, plugin):
    at_a_prompt(SERIAL, f"--mpi={plugin}")
    assert summary(folder / "a")["ranks"] == 1


def test_a_serial_job_can_be_submitted_from_that_prompt(at_a_prompt, folder):
    at_a_prompt(f"sbatch --wait --partition=wide -n 1 --wrap {shlex.quote(SERIAL)}")
    assert summary(folder / "a")["ranks"] == 1


@pytest.mark.parametrize("wrapper", ["", "timeout 200"])
def test_copies_that_srun_starts_from_that_prompt_are_refused(at_a_prompt, folder, wrapper):
    said = at_a_prompt(f"srun --overlap --mpi=none -n 2 {wrapper} {SERIAL} || echo refused")
    assert said.endswith("refused")
    # Open MPI 4 notices it first.
    assert "2 copies, and each thinks it is alone" in said or "direct launched" in said
    assert not (folder / "a").exists()
