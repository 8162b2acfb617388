"""The switch matrix: what its contacts connect, some milliseconds after its coils."""

from sim.firmware.peripherals import field

CELLS = 12
CLOSE_MS, OPEN_MS = 8, 4
POLARITY = CELLS + 1  # bits 0 to 12 are the matrix relays, and the next four these


class Relays:
    """Matrix relays join the taps to two rails in turn. Polarity relays 1 and 3 join the first rail
    to the converter's negative and positive side, and 2 and 4 the second.
    """

    def __init__(self) -> None:
        self.contacts = 0
        self.welded = self.broken = 0  # these never open, and these never close
        self.shorted = False
        self.taps: tuple[int, int] | None = None  # on the converter's negative and positive side
        self._moving_ms: dict[int, int] = {}

    @property
    def moving(self) -> bool:
        return bool(self._moving_ms)

    def step(self, coils: int) -> None:
        """One millisecond."""
        unsettled = (coils & ~self.broken | self.contacts & self.welded) ^ self.contacts
        if not (unsettled or self._moving_ms):
            return
        bits = [bit for bit in range(POLARITY + 4) if field(unsettled, bit)]
        self._moving_ms = {bit: self._moving_ms.get(bit, 0) + 1 for bit in bits}
        for bit, moved_ms in self._moving_ms.items():
            if moved_ms >= (OPEN_MS if field(self.contacts, bit) else CLOSE_MS):
                self.contacts ^= 1 << bit
        self._trace()

    def _trace(self) -> None:
        rails = [
            {t for t in range(first, POLARITY, 2) if field(self.contacts, t)} for first in (0, 1)
        ]
        negative, positive = (
            {tap for n, rail in enumerate(rails) for tap in rail if field(self.contacts, first + n)}
            for first in (POLARITY, POLARITY + 2)
        )
        self.shorted = any(len(taps) > 1 for taps in (*rails, negative, positive))
        whole = len(negative) == len(positive) == 1
        self.taps = (min(negative), min(positive)) if whole else None
