"""Prints the least that setup.cfg allows: the version of Python, or constraints for pip."""

import argparse
import configparser
from pathlib import Path

from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet

#: Later versions deprecate names that the oldest matplotlib uses, and the tests fail on warnings.
INDIRECT = ["pyparsing<3.3"]


def minimum(name: str, allowed: SpecifierSet) -> str:
    for clause in allowed:
        if clause.operator == ">=":
            return clause.version
    raise SystemExit(f"setup.cfg declares no minimum for {name}")


def pinned(line: str) -> str:
    needed = Requirement(line)
    needed.specifier = SpecifierSet(f"=={minimum(needed.name, needed.specifier)}")
    return str(needed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["python", "packages"])
    setup = configparser.ConfigParser()
    setup.read(Path(__file__).parents[1] / "setup.cfg", encoding="utf-8")
    options = setup["options"]
    if parser.parse_args().what == "python":
        print(minimum("Python", SpecifierSet(options["python_requires"])))
    else:
        print(*map(pinned, options["install_requires"].strip().splitlines()), *INDIRECT, sep="\n")
