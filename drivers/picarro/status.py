"""The bits of INST_STATUS."""

_NEEDED_BITS = 1 | 2 | 128 | 256 | 512  # ready, measuring, and the pressure and two temperatures locked
_BARRED_BITS = 8192 | 16384  # warming up, system error


def is_ready(bits: float) -> bool:
    """Not every model sets the bit for gas flow, so no one number stands for ready."""
    return int(bits) & (_NEEDED_BITS | _BARRED_BITS) == _NEEDED_BITS
