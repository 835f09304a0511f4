"""Prints the benchmarks' tables: all of them, or those named on the command line."""

import argparse

from threadpoolctl import threadpool_limits

from . import (
    auto,
    designs,
    firmware,
    first_try,
    growth,
    plants,
    quality,
    reactor,
    slow_cases,
    steps,
)
from .life import canal, field, jobs, model_error, speed, tables

TABLES = {
    "life": tables.main,
    "field": field.main,
    "canal": canal.main,
    "first": first_try.main,
    "robust": model_error.main,
    "jobs": jobs.main,
    "mpc": speed.main,
    "reactor": reactor.main,
    "growth": growth.main,
    "slow": slow_cases.main,
    "plants": plants.main,
    "auto": auto.main,
    "designs": designs.main,
    "steps": steps.main,
    "quality": quality.main,
    "firmware": firmware.main,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m tests.benchmarks", description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="table", help=", ".join(TABLES))
    names = parser.parse_args().tables or list(TABLES)
    if unknown := set(names) - set(TABLES):
        parser.error(f"unknown table {unknown.pop()!r}; choose among {', '.join(TABLES)}")
    with threadpool_limits(1):
        for name in names:
            TABLES[name]()
