import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.modbus.codec import OutOfRangeError, decode, encode
from config.modbus import Point


def point(kind, **settings):
    return Point(table="holding", address=0, type=kind, **settings)


@pytest.mark.parametrize(
    ("declared", "value", "words"),
    [
        (point("int16"), -2, [0xFFFE]),
        (point("uint16", scale=0.1), 230.4, [2304]),
        (point("int32", scale=0.01), -655.37, [0xFFFE, 0xFFFF]),
        (point("uint32"), 0x12345678, [0x1234, 0x5678]),
        (point("float32"), 1.5, [0x3FC0, 0]),
    ],
)
def test_known_words(declared, value, words):
    assert encode(declared, value) == words
    assert decode(declared, words) == pytest.approx(value)


@given(st.sampled_from(["int16", "uint16", "int32", "uint32"]), st.sampled_from([1, 0.01, -10]), st.floats())
def test_a_value_comes_back_within_half_a_step_or_is_refused(kind, scale, value):
    declared = point(kind, scale=scale)
    try:
        words = encode(declared, value)
    except OutOfRangeError:
        assert not 0 <= value / scale <= 32767
    else:
        assert abs(decode(declared, words) - value) <= 0.5001 * abs(scale)


def test_a_float_that_is_not_a_number_is_not_a_reading():
    assert decode(point("float32"), [0x7FC0, 0]) is None
