"""Prints the tables of the C code: all of them, or those of some parts or plants."""

import argparse

from threadpoolctl import threadpool_limits

from . import PARTS, main
from .host import PLANTS

if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m tests.benchmarks.firmware", description=__doc__)
    parser.add_argument("plants", nargs="*", metavar="plant", help=", ".join(PLANTS))
    parser.add_argument("--parts", nargs="+", choices=PARTS, help="all, unless plants are named")
    given = parser.parse_args()
    if unknown := set(given.plants) - set(PLANTS):
        parser.error(f"unknown plant {unknown.pop()!r}; choose among {', '.join(PLANTS)}")
    with threadpool_limits(1):
        main(given.plants or PLANTS, given.parts or (["plants"] if given.plants else PARTS))
