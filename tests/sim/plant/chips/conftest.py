import json

import pytest


@pytest.fixture(scope="session")
def vectors(shared):
    return json.loads((shared / "reference" / "ltc68xx-vectors.json").read_text())
