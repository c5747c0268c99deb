"""docker/Dockerfile on a bare Debian, with neither a container engine nor a registry."""

import os
import shutil
import ssl

import pytest

RUN = """
id -u
mpiexec -n 2 petscnet -preset test_d -N 16 -max_steps 3 -output leaf >&2
python -c 'import json; s = json.load(open("leaf/summary.json")); print(s["steps"], s["ranks"])'
"""


@pytest.mark.slow
@pytest.mark.skipif(os.geteuid() != 0, reason="debootstrap needs root")
@pytest.mark.parametrize("release", ["bookworm", "trixie"])
def test_the_image_runs_two_ranks_as_a_plain_user(require, shell, root, tmp_path, release):
    require(buildah="buildah", debootstrap="debootstrap")
    storage = ["--root", tmp_path / "images", "--runroot", tmp_path / "run", "--storage-driver=vfs"]

    def buildah(*arguments):
        variables = {"BUILDAH_ISOLATION": "chroot"}
        return shell("buildah", *storage, *arguments, env=variables, timeout=1800).stdout.strip()

    system = tmp_path / "system"
    try:
        shell("debootstrap", "--variant=minbase", release, system)
        assert not (system / "usr/bin/python3").exists()
        base = buildah("from", "scratch")
        buildah("add", base, system, "/")
        buildah("config", "--env", "PATH=/usr/sbin:/usr/bin:/sbin:/bin", base)
        # pip in the image must trust what this machine trusts, such as a site's proxy.
        if certificates := ssl.get_default_verify_paths().cafile:
            buildah("copy", base, os.path.realpath(certificates), "/etc/trusted.pem")
            buildah("config", "--env", "PIP_CERT=/etc/trusted.pem", base)
        buildah("commit", "--rm", base, "localhost/base")

        recipe = ["-f", root / "docker/Dockerfile", "--build-arg", "BASE=localhost/base"]
        buildah("build", "--pull-never", *recipe, "-t", "localhost/petscnet", root)
        container = buildah("from", "--pull-never", "localhost/petscnet")
        user, steps, ranks = buildah("run", container, "sh", "-ec", RUN).split()
        assert user != "0"
        assert (steps, ranks) == ("3", "2")
    finally:
        # Gigabytes, which pytest would keep for its next three runs.
        for folder in (system, tmp_path / "images"):
            shutil.rmtree(folder, ignore_errors=True)
