"""Between a point's value and the words of all the registers that a map makes it of."""

import math
from collections.abc import Callable

from adapters.field.modbus.codec import OutOfRangeError, decode, encode
from config.devices.device import Device
from config.devices.points import ROUNDING, Values
from config.modbus import Address
from config.register_map import Constant, MappedPoint, MappedRegister, Term

# None where they are not known.
WordsOf = Callable[[MappedRegister], list[int] | None]
Writes = list[tuple[MappedRegister, list[int]]]
LARGEST_EXPONENT = 10
# Less than this is no reactive power, so that a solver's noise cannot flip a power factor's sign.
NO_KVAR = 1e-3
# The active power that each reactive one goes with, and what stands in where there is none.
ACTIVE_OF = {"kvar": ("kw",), "load_kvar": ("load_kw",), "ref_kvar": ("ref_kw", "kw")}


class PointCodec:
    def __init__(self, device: Device, address: Address, words_of: WordsOf) -> None:
        self._device, self._address, self._words_of = device, address, words_of

    def value(self, name: str, point: MappedPoint, others: Values) -> float | None:
        """`others` are the device's other points."""
        given = self.given(point)
        if given is None and point.instead:
            given = self.term(point.instead)
        return None if given is None else self.from_given(name, point, given, others)

    def given(self, point: MappedPoint) -> float | None:
        """What the point's own registers hold, in the units that it is given in."""
        parts = [self.term(term) for term in point.terms]
        direction = self._decoded(point.direction) if point.direction else 1.0
        if direction is None or None in parts:
            return None
        total = sum(filter(None, parts), 0.0)
        # Some firmware gives a magnitude its sign too.
        return total if direction > 0 else direction * abs(total)

    def term(self, term: Term) -> float | None:
        value, factor = self._decoded(term), self.factor(term)
        return None if value is None or factor is None else value * factor

    def factor(self, term: Term) -> float | None:
        exponent = self._decoded(term.scale_factor) if term.scale_factor else 0
        return None if exponent is None or abs(exponent) > LARGEST_EXPONENT else float(10.0**exponent)

    def from_given(self, name: str, point: MappedPoint, given: float, others: Values) -> float | None:
        if point.given_in != "power_factor":
            return self._address.sign_of(name) * given * self._address.worth_of(point, self._device.rating_kw)
        kw = abs(_active_kw(name, others))
        if not 0 < abs(given) <= 1:
            return None if kw else 0.0
        return self._address.sign_of(name) * math.copysign(kw * math.tan(math.acos(abs(given))), given)

    def to_given(self, name: str, point: MappedPoint, values: Values) -> float:
        value = self._address.sign_of(name) * values[name]
        if point.given_in != "power_factor":
            given = value / self._address.worth_of(point, self._device.rating_kw)
        elif abs(value) < NO_KVAR:
            given = 1.0
        else:
            given = math.copysign(math.cos(math.atan2(abs(value), abs(_active_kw(name, values)))), value)
        least = point.least or 0
        if name == "limit_kw" and given < least * (1 - ROUNDING):
            return 0.0  # a limit must not be raised
        return math.copysign(max(abs(given), least), given) if given else 0.0

    def writes(self, point: MappedPoint, given: float) -> Writes:
        """In the order of writing. Raises OutOfRangeError."""
        if point.events:
            return [(point, point.events[round(given)])]
        if point.direction is None:
            return self._split(point, given)
        sign = (given > 0) - (given < 0)
        if not sign and 0 in (point.direction.enum or {}).values():
            return [self.encoded(point.direction, 0)]
        return [*self._split(point, given), self.encoded(point.direction, sign or 1)]

    def constant(self, constant: Constant) -> tuple[MappedRegister, list[int]]:
        value = constant.value
        return (constant, value) if isinstance(value, list) else self.encoded(constant, value)

    def encoded(self, register: MappedRegister, value: float) -> tuple[MappedRegister, list[int]]:
        return register, encode(register, value, self._words_of(register) or [0])

    def _split(self, point: MappedPoint, given: float) -> Writes:
        """Those that go to 0 come first, so that a device is never told both ways at once."""
        idle = [term for term in point.terms if term.only == ("negative" if given >= 0 else "positive")]
        taking = [term for term in point.terms if term not in idle]
        if given and not taking:
            raise OutOfRangeError(f"no register takes a value of {given:g}")
        writes = [self.encoded(term, 0) for term in idle]
        for term in taking:
            share, factor = given / len(taking), self.factor(term)
            if factor is None:
                raise OutOfRangeError("its scale factor is not available")
            writes.append(self.encoded(term, (term.sign * abs(share) if point.direction else share) / factor))
        return writes

    def _decoded(self, register: MappedRegister) -> float | None:
        words = self._words_of(register)
        return None if words is None else decode(register, words)


def _active_kw(name: str, values: Values) -> float:
    return next((values[active] for active in ACTIVE_OF.get(name, ()) if active in values), 0.0)
