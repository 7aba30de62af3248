import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from adapters.field.modbus.codec import OutOfRangeError, decode, encode
from config.register import Register


def point(kind, **settings):
    return Register(table="holding", address=0, type=kind, **settings)


@pytest.mark.parametrize(
    ("declared", "value", "words"),
    [
        (point("int16"), -2, [0xFFFE]),
        (point("uint16", scale=0.1), 230.4, [2304]),
        (point("int32", scale=0.01), -655.37, [0xFFFE, 0xFFFF]),
        (point("uint32"), 0x12345678, [0x1234, 0x5678]),
        (point("float32"), 1.5, [0x3FC0, 0]),
        (point("float64"), -2.5, [0xC004, 0, 0, 0]),
        (point("int64", word_order="little"), 0x0102030405, [0x0405, 0x0203, 0x0001, 0]),
        (point("uint32", byte_order="little"), 0x12345678, [0x3412, 0x7856]),
        (point("uint32", byte_order="little", word_order="little"), 0x12345678, [0x7856, 0x3412]),
        (point("uint16", scale=0.5, offset=-40, sign=-1), 30, [20]),
        (point("uint16", enum={"7": 1, "8": 1, "2": 0}), 1, [7]),
        (point("bit", bit=9), 1, [0x0200]),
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


@pytest.mark.parametrize(
    ("declared", "words"),
    [
        (point("float32"), [0x7FC0, 0]),
        (point("int16", not_available=[0x8000]), [0x8000]),
        (point("int16", not_available=[-32768]), [0x8000]),
        (point("uint16", enum={"1": 1}), [2]),
    ],
)
def test_not_available_is_no_reading(declared, words):
    assert decode(declared, words) is None


def test_a_reference_counts_from_one_and_an_address_from_zero():
    assert Register(reference=40001, type="uint16") == point("uint16")
    assert Register(reference=340001, type="uint16") == Register(table="input", address=40000, type="uint16")
    for doubtful in ({"reference": 40000}, {"reference": 401}, {"address": 40001}, {"reference": 40001, "address": 0}):
        with pytest.raises(ValidationError):
            Register(type="uint16", **doubtful)
