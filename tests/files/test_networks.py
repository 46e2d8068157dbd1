import numpy as np
import pandas as pd
import pytest

import jaxsky as sky

HEADER = "transmitter,receiver_latitude_deg,receiver_longitude_deg,phase_change_deg"


@pytest.fixture
def read(tmp_path):
    def read(*lines):
        (tmp_path / "paths.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return sky.read_network(tmp_path / "paths.csv")

    return read


def test_other_spellings_and_units_give_the_same_rows(read):
    plain = read(HEADER, "NLK,60.5,-111.9,90", "NML,54.6,-113.3,")
    other = read(
        "Phase change (rad);Lon;Lat;TX", "1,5707963268;-111,9;60,5;nlk", "-999;-113,3;54,6;NML"
    )
    framed = sky.read_network(pd.DataFrame(plain.columns()).assign(transmitter=["NLK", "NML"]))
    for network in (other, framed):
        np.testing.assert_allclose(network.phase_change_deg, [90, np.nan])
        np.testing.assert_array_equal(network.receiver_latitude_deg, [60.5, 54.6])
        np.testing.assert_array_equal(network.frequency_khz, [24.8, 25.2])


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ((HEADER, "NLK,60,-111,1", "XYZZY,60,-111,1"), "line 3"),
        ((HEADER, "NLK,95,-111,1"), "receiver_latitude_deg"),
        ((HEADER, "NLK,60,-111,1", "NLK,,-111,1"), "blank"),
        ((HEADER.replace("phase_change", "shift"), "NLK,60,-111,1"), "rename it"),
        (("transmitter,phase_change_deg", "NLK,1"), "names the columns"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(read, lines, words):
    with pytest.raises(ValueError, match=words):
        read(*lines)
