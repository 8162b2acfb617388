"""The chips' error codes, worked out from the shift registers drawn in their datasheets."""


def _shift_in(register: int, byte: int, width: int, taps: tuple[int, ...]) -> int:
    feedback = sum(1 << tap for tap in taps)
    for position in reversed(range(8)):
        incoming = (byte >> position ^ register >> width - 1) & 1
        register = register << 1 & (1 << width) - 1 ^ feedback * incoming
    return register


_STEP15 = [_shift_in(0, byte, 15, (0, 3, 4, 7, 8, 10, 14)) for byte in range(256)]
_STEP8 = [_shift_in(0, byte, 8, (0, 1, 2)) for byte in range(256)]


def with_pec15(data: bytes) -> bytes:
    register = 0b000_0000_0001_0000
    for byte in data:
        register = register << 8 & 0x7FFF ^ _STEP15[register >> 7 ^ byte]
    return data + (register << 1).to_bytes(2)


def with_pec8(data: bytes) -> bytes:
    register = 0b0100_0001
    for byte in data:
        register = _STEP8[register ^ byte]
    return data + register.to_bytes()
