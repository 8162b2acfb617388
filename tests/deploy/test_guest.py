"""The install script, the shipped units and SocketCAN, under a real kernel and a real systemd.

One guest serves every test. The plant joins vcan0, and its SPI side is TCP within the guest.
"""

import json
import shlex
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from sim.plant.scenario import load_scenario
from sim.server.config import served_config
from tests.deploy.guest import PATIENCE_S, Guest
from tests.deploy.installer import executable, installer, instant_python
from tests.processes import ROOT, wait_for

pytestmark = pytest.mark.rig

GUEST_PATIENCE_S = 60  # by the guest's clock, which a busy host does not hurry
CONFIG = "/etc/cellbalance/config.toml"
SCENARIO = """
pack = { cell = "panasonic-18650pf-nca" }
monitor = { channels = [[1, 2, 3, 4]], thermistors = [1] }
equalizer = { circuit = "switch-matrix", charge_a = 1, discharge_a = 1 }
limits = { charge_a = 2.9, discharge_a = 8, stale_s = 3 }
control = { cycle_s = 1, lease_s = 3 }
plant = { soc_pct = [40, 60, 50, 70], report_period_s = 0.5 }
"""
# The unit hides home folders, so the guest also mounts these where the service can see them.
MOUNTS = {
    "/opt/rig/python": Path(sys.base_prefix),
    "/opt/rig/packages": Path(sysconfig.get_path("purelib")),
    "/opt/rig/checkout": ROOT,
}
PYTHON = (
    "env PYTHONHOME=/opt/rig/python LD_LIBRARY_PATH=/opt/rig/python/lib "
    "PYTHONPATH=/opt/rig/checkout:/opt/rig/packages "
    f"/opt/rig/python/bin/python{sysconfig.get_python_version()}"
)
DROP_IN = """
[Service]
TimeoutStartSec=600
TimeoutStopSec=120
WatchdogSec=20
ExecStartPre=/opt/rig/try-access
"""
# Runs in the service's sandbox. Ordinary permissions allow every one of these.
TRY_ACCESS = """
for path in /dev/spidev0.0 /dev/gpiochip0 /dev/ttyS1 /etc/open /home/open /var/lib/cellbalance/new
do
    echo "$path: $( (: >>$path) 2>&1 | sed 's/.*: //')"
done >/var/lib/cellbalance/access
"""
# The guest has both drivers, but no device behind either.
OPEN_PATHS = """
mknod -m 660 /dev/spidev0.0 c $(awk '$2 == "spi" {print $1}' /proc/devices) 0
mknod -m 660 /dev/gpiochip0 c $(awk '$2 == "gpiochip" {print $1}' /proc/devices) 0
chgrp spi /dev/spidev0.0
chgrp gpio /dev/gpiochip0
touch /etc/open /home/open
chmod 666 /dev/ttyS1 /etc/open /home/open
"""


class Pi(Guest):
    def install(self):
        """The real script, but for pip: the guest has no network, and borrows these packages."""
        (self.job / "scenario.toml").write_text(SCENARIO)
        text = served_config(load_scenario(str(self.job / "scenario.toml")), 28811, 1, 1883, 8080)
        text = text.replace("socketcand://127.0.0.1:1/can0", "socketcan://vcan0")
        (self.job / "config.toml").write_text(text)
        (self.job / "rig.conf").write_text(DROP_IN)
        executable(self.job / "try-access", TRY_ACCESS)
        instant_python(self.job, pip="true", cellbalance=f'exec {PYTHON} -m service "$@"')
        for place, source in MOUNTS.items():
            self.run(f"mkdir -p {place}; mount --bind '{source}' {place}; chmod a+rx {place}")
        script = installer(python="/mnt/job/python", packages=["iproute2"])
        self.run(shlex.join([*script, "/mnt/job/config.toml"]))
        self.run(
            f"""{OPEN_PATHS}
            install /mnt/job/try-access /opt/rig
            install -Dm644 -t /etc/systemd/system/cellbalance.service.d /mnt/job/rig.conf
            systemctl daemon-reload
            ip link add vcan0 up type vcan
            {PYTHON} -m sim serve /mnt/job/scenario.toml --socketcan vcan0 \\
                --trace /mnt/job/trace >/mnt/job/plant.log 2>&1 &
            """
        )
        wait_for(self.truth, PATIENCE_S)

    def truth(self):
        trace = self.job / "trace"
        lines = trace.read_text().split("\n")[:-1] if trace.exists() else []
        return json.loads(lines[-1]) if lines else None

    def wait_for_current(self, flowing):
        last_s = self.truth()["time_s"] + GUEST_PATIENCE_S

        def arrived():
            truth = self.truth()
            assert truth["time_s"] < last_s, truth
            return any(truth["balance_a"]) == flowing

        wait_for(arrived, PATIENCE_S)

    def show(self, name):
        return self.run(f"systemctl show --value -p {name} cellbalance")

    def wait_until(self, condition):
        self.run(f"until {condition}; do ((SECONDS < {GUEST_PATIENCE_S})); sleep 2; done")


@pytest.fixture(scope="module")
def booted(tmp_path_factory):
    # The guest would be slow to compile whatever has no bytecode yet.
    warm = "import service.cli.run, service.cli.check, sim.cli.serve"
    subprocess.run([sys.executable, "-c", warm], cwd=ROOT, check=True)
    with Pi(tmp_path_factory.mktemp("job")) as pi:
        pi.install()
        yield pi


@pytest.fixture
def pi(booted):
    yield booted
    print(booted.run("journalctl -n 60 -o short-monotonic -u 'cellbalance*'; cat /mnt/job/*.log"))


@pytest.fixture
def balancing(pi):
    pi.run("systemctl enable --now cellbalance")
    pi.wait_for_current(True)
    return pi


def test_can0_is_set_up_by_the_install_and_again_when_plugged_back_in(pi):
    def assert_set_up():
        (link,) = json.loads(pi.run("ip -json -details link show can0"))
        can = link["linkinfo"]["info_data"]
        assert "UP" in link["flags"]
        assert (link["txqlen"], can["restart_ms"]) == (512, 100)
        assert can["bittiming"]["bitrate"] == 500_000

    assert_set_up()
    driver = "/sys/bus/pci/drivers/kvaser_pci"
    slot = pi.run(f"basename {driver}/0000:*")
    pi.run(f"echo {slot} >{driver}/unbind")
    pi.wait_until("! systemctl is-active -q cellbalance-can@can0")
    pi.run(f"echo {slot} >{driver}/bind")
    pi.wait_until("systemctl is-active -q cellbalance-can@can0")
    assert_set_up()


def test_the_service_balances_and_serves_as_its_own_user(balancing):
    assert balancing.run(f"stat -c %U /proc/{balancing.show('MainPID')}") == "cellbalance"
    balancing.wait_until("busybox wget -Y off -qO- http://127.0.0.1:8080/health")


def test_the_service_reaches_spi_gpio_and_its_state_and_nothing_else(balancing):
    lines = balancing.run("cat /var/lib/cellbalance/access").split("\n")
    assert {path: why.strip() for path, why in (line.split(":") for line in lines)} == {
        "/dev/spidev0.0": "No such device or address",  # so the driver was reached
        "/dev/gpiochip0": "No such device or address",
        "/dev/ttyS1": "Operation not permitted",
        "/etc/open": "Read-only file system",
        "/home/open": "Permission denied",
        "/var/lib/cellbalance/new": "",
    }


def test_check_by_another_user_leaves_the_services_bus_alone(balancing):
    builder = "setpriv --reuid=65534 --regid=spi --clear-groups"
    example = "/opt/rig/checkout/deploy/examples/passive.toml"
    said = balancing.run(f"{builder} cellbalance check {example}", status=1)
    assert f"process {balancing.show('MainPID')} is using /dev/spidev0.0" in said


def test_socketcan_going_down_stops_the_current_until_it_is_back(balancing):
    pid = balancing.show("MainPID")
    balancing.run("ip link set vcan0 down")
    balancing.wait_until("systemctl show -p StatusText cellbalance | grep can-link")
    balancing.wait_for_current(False)
    balancing.run("ip link set vcan0 up")
    balancing.wait_for_current(True)
    assert balancing.show("MainPID") == pid


def test_a_frozen_daemon_loses_its_lease_and_is_restarted(balancing):
    pid = balancing.show("MainPID")
    assert balancing.show("NRestarts") == "0"
    balancing.run(f"kill -STOP {pid}")
    balancing.wait_for_current(False)
    balancing.wait_until("journalctl -u cellbalance | grep \"Failed with result 'watchdog'\"")
    balancing.wait_for_current(True)
    assert balancing.show("NRestarts") == "1"
    assert balancing.show("MainPID") != pid


def test_a_stop_is_clean_and_saves_the_state(balancing):
    balancing.run("systemctl stop cellbalance")
    assert balancing.show("Result") == "success"
    assert json.loads(balancing.run("cat /var/lib/cellbalance/state.json"))
    assert "Traceback" not in balancing.run("journalctl -u cellbalance")
    balancing.wait_for_current(False)


def test_check_names_an_interface_that_is_down(pi):
    pi.run("systemctl stop cellbalance; ip link set vcan0 down")
    try:
        assert "CAN interface vcan0 is down" in pi.run(f"cellbalance check {CONFIG}", status=1)
    finally:
        pi.run("ip link set vcan0 up")


def test_bursts_cross_real_socketcan(pi):
    pi.run(
        """systemctl stop cellbalance
        for n in 1 2 3; do ip link add vcan$n up type vcan; done
        tc qdisc add dev vcan2 root tbf rate 512kbit burst 160 limit 8192  # a frame is 16 bytes
        tc qdisc add dev vcan3 root tbf rate 1kbit burst 160 limit 8192"""
    )
    found = json.loads(pi.run(f"cd /opt/rig/checkout; {PYTHON} -m tests.deploy.bursts"))
    assert found["drained"] == [1000, ""]
    kept, overflow = found["undrained"]
    assert overflow == f"{1000 - kept} frames found the socket of socketcan://vcan1 full"
    assert found["queued"] is None
    assert (found["running"], found["faults"]) == ([200] * 4, [])


def test_a_bad_config_is_not_tried_again(pi):
    pi.run(f"echo 'misspelt = 1' >>{CONFIG}")
    try:
        pi.run("systemctl restart cellbalance", status=1)
        # A unit that is to be restarted waits as `activating`.
        assert (pi.show("ActiveState"), pi.show("ExecMainStatus")) == ("failed", "2")
        pi.wait_until("journalctl -u cellbalance | grep 'misspelt: unknown key'")
    finally:
        pi.run(f"cp /mnt/job/config.toml {CONFIG}")
