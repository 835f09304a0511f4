"""The C code: on every plant, against the yardstick and DAQP, and on a Cortex-M."""

from ...export.compiled import COMPILER
from . import board, host

PARTS = ("plants", "speed", "cortex-m")


def main(names=tuple(host.PLANTS), parts=PARTS):
    if COMPILER is None:
        print("\nThe tables of the C code need a C compiler, such as the package gcc.")
        return
    if "plants" in parts:
        host.sweep(names)
    if "speed" in parts:
        host.speed()
    if "cortex-m" in parts:
        board.main()
