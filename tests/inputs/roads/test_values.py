import math
import random

import pyarrow as pa
import pytest

from gpu_pmedian.base.errors import InputError
from gpu_pmedian.inputs.roads.maxspeed import parse_minutes, parse_speed
from gpu_pmedian.inputs.roads.where import matching_rows

SPEEDS = {
    "50": 50,
    "60 mph": 96.56064,
    "60MPH": 96.56064,
    "50;80": 65,
    "70|100": 85,
    "25;35 mph": 48.28032,
    "50,5": 50.5,
    "50,80": 65,
    "none|100": 100,
    "10 knots": 18.52,
    "80 km/h": 80,
    "RO:urban": 50,
    "DE:zone30": 30,
    "GB:zone:20": 32.18688,
    "GB:nsl_single": 96.56064,
    "walk": 5,
}
TABLE = pa.table({"Kind": ["a", "b", None, "it's"], "max speed": ["50", "100", "9", None], "lanes": [1, 2, 2, 3]})


@pytest.mark.parametrize(("text", "kmh"), SPEEDS.items())
def test_speeds_as_people_type_them(text, kmh):
    assert parse_speed(text) == pytest.approx(kmh)


@pytest.mark.parametrize("text", ["none", "signals", "", "0", "-5", "999", "nan", "inf", "50 furlongs"])
def test_what_states_no_speed_is_unknown(text):
    assert math.isnan(parse_speed(text))


@pytest.mark.parametrize(("text", "minutes"), [("45", 45), ("1:30", 90), ("00:10:30", 10.5), ("PT1H5M", 65)])
def test_durations(text, minutes):
    assert parse_minutes(text) == minutes


def test_no_text_gives_an_impossible_speed_or_duration():
    rng = random.Random(0)
    pieces = [*"0159.,;|: -²٣", "mph", "zone", "PT", "H", "urban", "e9", "9" * 400]
    for _ in range(5000):
        text = "".join(rng.choices(pieces, k=rng.randint(0, 6)))
        assert not (parse_speed(text) <= 0 or parse_speed(text) > 200 or parse_minutes(text) <= 0)


@pytest.mark.parametrize(
    ("where", "rows"),
    [
        ("kind <> 'a'", [1, 3]),
        ("KIND IS NULL OR kind = 'it''s'", [2, 3]),
        ('"max speed" >= 50', [0, 1]),
        ("lanes BETWEEN 2 AND 3 AND upper(kind) LIKE 'B%' -- two lanes", [1]),
        ("1 = 1", [0, 1, 2, 3]),
    ],
)
def test_where_follows_sql(where, rows):
    assert matching_rows(TABLE, 4, where, "roads", []).nonzero()[0].tolist() == rows


@pytest.mark.parametrize("where", ["lanes >", "kind = a", "\"knid\" <> 'a'", "1); DROP TABLE roads; --", "1\0"])
def test_what_is_no_condition_on_the_columns_is_refused(where):
    with pytest.raises(InputError, match=r"--where.*lanes"):
        matching_rows(TABLE, 4, where, "roads", TABLE.column_names)
