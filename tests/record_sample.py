"""Records the sample of the current format afresh: `python -m tests.record_sample`."""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from service.records import recorder
from service.records.layout import VERSION
from tests.processes import SAMPLES
from tests.service.records.bench import Bench

if __name__ == "__main__":
    # Short stretches, so that it opens with the keyframe of a pack that is being balanced.
    with TemporaryDirectory() as folder, patch.multiple(recorder, STRETCH_S=4.0, BEFORE_S=4.0):
        bench = Bench(Path(folder), "buck-boost-4s", [("open-wire", 9)], control={"cycle_s": 0.2})
        with bench.recording():
            bench.run(15)
        shutil.copyfile(bench.recordings[0], SAMPLES / f"recording-{VERSION}.cbrec")
