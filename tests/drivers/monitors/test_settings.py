import pytest
from pydantic import ValidationError

from drivers.monitors.settings import MonitorSettings


def test_cells_are_counted_over_the_used_channels():
    settings = MonitorSettings(channels=[[1, 2, 7], [1, 12]])
    assert settings.cells == 5
    assert settings.device_of_cell.tolist() == [0, 0, 0, 1, 1]
    assert settings.channel_of_cell.tolist() == [0, 1, 6, 0, 11]


@pytest.mark.parametrize(
    ("table", "remedy"),
    [
        ({"chip": "ltc6810"}, "choose from ltc6803, ltc6804"),
        ({"channels": []}, "1 to 32 devices"),
        ({"channels": [[1]] * 33}, "1 to 32 devices"),
        ({"channels": [[1], []]}, "device 2 must be rising numbers"),
        ({"channels": [[2, 1]]}, "rising numbers"),
        ({"channels": [[1, 1]]}, "rising numbers"),
        ({"channels": [[0, 1]]}, "from 1 to 12"),
        ({"channels": [[13]]}, "from 1 to 12"),
        ({"thermistors": [6]}, "from 1 to 5"),
        ({"thermistors": [1, 1]}, "different GPIO numbers"),
        ({"addresses": [0]}, "each of the 2 lists"),
        ({"addresses": [3, 3]}, "a different number"),
        ({"addresses": [0, 16]}, "from 0 to 15"),
        ({"chip": "ltc6813", "addresses": [0, 1]}, "remove addresses"),
        ({"chip": "ltc6803", "filter_nf": 1000}, "at most 220"),
    ],
)
def test_a_bad_table_gets_a_remedy(table, remedy):
    with pytest.raises(ValidationError, match=remedy):
        MonitorSettings(**{"channels": [[1, 2], [1, 2]], **table})
