"""Debian's arm64 Python under QEMU's user mode, with this checkout installed as a wheel.

All of it is unpacked below `build/`. Nothing is installed on the host, which must be Debian.
"""

import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.deploy.uv import uv
from tests.processes import ROOT

CACHE = ROOT / "build/aarch64"
TEST_TOOLS = ["pytest", "pytest-asyncio", "hypothesis"]


@dataclass(frozen=True)
class Machine:
    release: str
    version: str  # of that release's Python
    cpu: str

    def __str__(self) -> str:
        return f"{self.release}-{self.cpu}"

    @property
    def root(self) -> Path:
        return CACHE / self.release

    @property
    def site(self) -> Path:
        return self.root / "site"

    def set_up(self) -> None:
        if not self.root.exists():
            self._unpack_debian()
        with TemporaryDirectory() as work:
            uv("build", "--wheel", "-p", sys.executable, "-o", work, ROOT, cwd=work)
            [wheel] = Path(work).glob("*.whl")
            uv(
                *("pip", "install", "-p", sys.executable, "--target", self.site),
                *("--python-platform", "aarch64-manylinux_2_36", "--python-version", self.version),
                *("--only-binary", ":all:", "--reinstall-package", "cellbalance"),
                *("-c", ROOT / "constraints.txt", f"{wheel}[sim]", *TEST_TOOLS),
                cwd=work,
            )

    def python(self, *args: str | Path) -> str:
        """Returns what it printed. Only `tests` comes from the checkout."""
        qemu = _tool("qemu-user-static", "qemu-aarch64-static")
        python = self.root / f"usr/bin/python{self.version}"
        env = os.environ | {"PYTHONHOME": f"{self.root}/usr", "PYTHONPATH": f"{self.site}:{ROOT}"}
        env.pop("OPENBLAS_CORETYPE", None)  # it would name a processor of the host's kind
        command = [qemu, "-cpu", self.cpu, "-L", self.root, python, *args]
        done = subprocess.run(command, cwd=CACHE, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def _unpack_debian(self) -> None:
        partial = self.root.with_suffix(".partial")
        shutil.rmtree(partial, ignore_errors=True)
        options = ["--variant=extract", "--arch=arm64", "--include=python3,libstdc++6"]
        options.append("--mode=chrootless" if os.geteuid() else "--mode=root")
        archive = subprocess.check_output(
            [_tool("mmdebstrap", "mmdebstrap"), "-q", *options, self.release, "-"]
        )
        partial.mkdir()
        subprocess.run(["tar", "-x", "--exclude=./dev"], input=archive, cwd=partial, check=True)
        if not (partial / "lib").exists():  # since Debian 13, the loader is only below /usr
            (partial / "lib").symlink_to("usr/lib")
        partial.rename(self.root)


def _tool(package: str, program: str) -> Path:
    path = CACHE / program
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(dir=CACHE) as work:
            subprocess.run(["apt-get", "-qq", "download", package], cwd=work, check=True)
            subprocess.run(["dpkg-deb", "-x", *Path(work).glob("*.deb"), work], check=True)
            Path(work, "usr/bin", program).resolve().replace(path)
    return path
