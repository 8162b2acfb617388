"""deploy/install.sh in a folder of its own. What would change the system is only noted down."""

import os
import subprocess
import sys

import pytest

from tests.deploy.installer import SCRIPT, executable, installer, instant_python
from tests.processes import ROOT, need

EXAMPLES = ROOT / "deploy/examples"
NOTED = ["apt-get", "useradd", "usermod", "groupadd", "systemctl", "sync"]


class System:
    def __init__(self, root):
        self.root, self.prefix, self.config = root, root / "opt", root / "etc/config.toml"
        self.command, self.calls = root / "cellbalance", root / "calls"
        (root / "units").mkdir()
        for name in NOTED:
            self.stand_in(name, f'echo "{name} $*" >>{self.calls}')
        self.stand_in("id", '[ "$1" = -u ] && echo 0')
        self.stand_in("dpkg-query", "exit 1")
        # The service's user does not exist, so nothing can be given to it.
        real = need("install")
        self.stand_in("install", f'case "$*" in *"-o cellbalance"*) ;; *) {real} "$@";; esac')

    def stand_in(self, name, body):
        executable(self.root / "bin" / name, body)

    def install(self, *args, python=None, pip="true", cellbalance="true"):
        script = installer(
            prefix=self.prefix,
            config=self.config,
            state=self.root / "state",
            units=self.root / "units",
            command=self.command,
            python=python or instant_python(self.root / "python", pip, cellbalance),
        )
        path = {"PATH": f"{self.root}/bin:{os.environ['PATH']}"}
        return subprocess.run(
            [*script, *args], env=os.environ | path, cwd=self.root, capture_output=True, text=True
        )

    def says(self, *args):
        return subprocess.check_output([self.command, *args], text=True, cwd=self.root).strip()


@pytest.fixture
def system(tmp_path):
    need("getconf")
    return System(tmp_path)


def test_a_first_install_writes_the_chosen_config_and_starts_no_balancing(system):
    result = system.install(EXAMPLES / "switch-matrix.toml", pip='echo "pip $*"')
    assert result.returncode == 0, result.stderr
    assert "pip install -c constraints.txt .[pi]" in result.stdout
    assert system.config.read_text() == (EXAMPLES / "switch-matrix.toml").read_text()
    units = {unit.name for unit in (system.root / "units").iterdir()}
    assert units == {"cellbalance.service", "cellbalance-can@.service"}
    calls = system.calls.read_text().split("\n")
    assert any(call.startswith("apt-get install") for call in calls)
    assert [call.split()[1] for call in calls if call.endswith(" cellbalance.service")] == [
        "try-restart",
        "is-enabled",
    ]


def test_an_upgrade_replaces_the_program_and_keeps_the_config(system):
    system.install(cellbalance="echo old")
    system.config.write_text("mine")
    assert system.install(EXAMPLES / "passive.toml", cellbalance="echo new").returncode == 0
    assert system.says() == "new"
    assert system.config.read_text() == "mine"
    assert len(list(system.prefix.glob("venv-*"))) == 1


@pytest.mark.parametrize("failure", [{"pip": "false"}, {"cellbalance": '[ "$1" != check ]'}])
def test_a_failed_upgrade_leaves_the_old_version_running(system, failure):
    system.install(cellbalance="echo old")
    system.calls.write_text("")
    assert system.install(**failure).returncode != 0
    assert system.says() == "old"
    assert "systemctl" not in system.calls.read_text()
    assert len(list(system.prefix.glob("venv-*"))) == 1


@pytest.mark.parametrize(
    ("args", "stand_in", "words"),
    [
        (["absent.toml"], None, "absent.toml: no such file"),
        (["--help"], None, "usage:"),
        ([], ("id", "echo 1000"), "sudo"),
        ([], ("getconf", "echo 32"), "64-bit"),
    ],
)
def test_a_refusal_changes_nothing(system, args, stand_in, words):
    if stand_in:
        system.stand_in(*stand_in)
    result = system.install(*args)
    assert result.returncode == 2
    assert words in result.stderr
    assert not system.calls.exists()
    assert not system.prefix.exists()


@pytest.mark.rig
def test_the_script_passes_shellcheck():
    subprocess.run([need("shellcheck"), SCRIPT], check=True)


@pytest.mark.slow
def test_with_the_real_pip_the_daemon_needs_only_the_pi_extra(system):
    result = system.install(python=sys.executable)
    assert result.returncode == 0, result.stdout + result.stderr
    assert "0 problems" in system.says("check", "--offline", system.config)
    assert "run" in system.says("--help")  # which imports every command
    python = system.prefix / "current/bin/python"
    subprocess.run([python, "-c", "import gpiod, spidev"], check=True)
