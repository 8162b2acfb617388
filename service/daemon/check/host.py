"""What can be learnt from the config and from the computer itself."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from drivers.enable_line import EnableLineSettings, chip_path, open_enable_line
from drivers.errors import LinkError
from drivers.monitors.settings import MonitorSettings
from drivers.spi.settings import SpiSettings, tcp_address
from service.core.circuits.passive import Passive
from service.daemon.check.access import review_access
from service.daemon.check.bus_load import review_bus_load
from service.daemon.check.verdict import Level, Verdict, from_driver
from service.daemon.config import Config

PROCESSES = Path("/proc")
MODULES = Path("/sys/module")


def review(config: Config) -> Iterator[Verdict]:
    """A valid config can still leave out a safeguard."""
    wiring, design = config.wiring, config.design
    cells = f"{design.circuit.cells} cells of {design.capacity_ah.mean():.3g} Ah"
    if isinstance(wiring, MonitorSettings):
        source = f"{wiring.devices} x {wiring.chip}"
    else:
        source = f"the {wiring.kind} feed under {wiring.root!r}"
    work = "only watching, as there is no [equalizer]"
    if config.equalizer:
        gap_pct = config.balancing.target_gap_pct
        work = f"{config.equalizer.circuit} circuit, balancing to a gap of {gap_pct:g} %"
    yield Verdict(Level.OK, "config", f"{cells} on {source}, {work}")
    if config.equalizer:
        yield from _review_safeguards(config)
    yield from _review_records(config)
    yield from review_bus_load(config)
    yield from review_access(config)


def _review_safeguards(config: Config) -> Iterator[Verdict]:
    if not config.chain.thermistors:
        yield Verdict(
            Level.WARNING,
            "config",
            "no thermistors, so hot or frozen cells would be balanced too",
            "fit one to each monitor, and list its GPIO in monitor.thermistors",
        )
    if not isinstance(config.design.circuit, Passive) and not config.enable_line:
        yield Verdict(
            Level.WARNING,
            "config",
            "no enable line, so nothing can stop a stuck board",
            "wire a GPIO to the power stage's enable input, and add [enable_line]",
        )


def _review_records(config: Config) -> Iterator[Verdict]:
    unless = "unless systemd runs the daemon"
    if not config.state:
        yield Verdict(
            Level.WARNING,
            "config",
            f"no state file, so a restart forgets SOCs, latched faults and the pause, {unless}",
            "add [state], if you will run it in any other way",
        )
        return
    recordings = f"in {config.recorder.folder}" if config.recorder else f"are off {unless}"
    yield Verdict(Level.OK, "records", f"state in {config.state.file}; recordings {recordings}")


def probe_sharing(spi: SpiSettings) -> Iterator[Verdict]:
    if tcp_address(spi.link):
        return
    device = Path(spi.link).resolve()
    for process in PROCESSES.glob("[0-9]*"):
        if _holds(process, device):
            yield Verdict(
                Level.WRONG,
                "SPI",
                f"process {process.name} is using {spi.link}, so nothing was probed",
                "stop it first; for the service, `sudo systemctl stop cellbalance`",
            )


def _holds(process: Path, device: Path) -> bool:
    with contextlib.suppress(OSError):  # processes and their files come and go
        try:
            descriptors = list((process / "fd").iterdir())
        except PermissionError:
            # Only root sees another user's files, but anyone can tell that this is the service.
            return "/cellbalance.service\n" in (process / "cgroup").read_text()
        for descriptor in descriptors:
            with contextlib.suppress(OSError):
                if descriptor.readlink() == device:
                    return True
    return False


def probe_enable_line(settings: EnableLineSettings | None) -> Iterator[Verdict]:
    if settings is None:
        return
    try:
        open_enable_line(settings).set(False)
        chip = chip_path(settings)
    except LinkError as error:
        yield from_driver("enable line", str(error))
        return
    yield Verdict(Level.OK, "enable line", f"line {settings.line} of {chip} is driven low")
    # Raspberry Pi kernels can leave an output as it was when its owner died.
    switches = MODULES.glob("pinctrl_*/parameters/persist_gpio_outputs")
    if any(switch.read_text().strip() == "Y" for switch in switches):
        yield Verdict(
            Level.WARNING,
            "enable line",
            "this kernel would leave the line high if the daemon were killed",
            "put dtparam=strict_gpiod in /boot/firmware/config.txt and reboot",
        )
