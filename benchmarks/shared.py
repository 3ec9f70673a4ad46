"""The tests' seeded plants. Their folder is no package, and its name is taken by Python's own."""

import sys
from importlib import import_module
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "test"))
plants = import_module("plants")
drives = import_module("drives")
zoo = import_module("zoo")
bags = import_module("bags")
bends = import_module("bends")
webs = import_module("webs")
loops = import_module("loops")
