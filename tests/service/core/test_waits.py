import re

import pytest

from service.core.waits import Wait
from tests.processes import ROOT


@pytest.mark.parametrize("reason", Wait)
def test_the_manual_says_what_ends_it(reason):
    pattern = ".+".join(map(re.escape, re.split(r"\{.*?\}", reason)))
    assert re.search(pattern, (ROOT / "docs/waiting.md").read_text(encoding="utf-8"))
