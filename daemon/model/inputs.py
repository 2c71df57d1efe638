"""What one version of a closure's results is computed from, beside its samples."""

from collections.abc import Mapping
from typing import NamedTuple

from daemon.model.closure import Facts
from daemon.model.flags import Flag
from daemon.model.override import Window
from daemon.model.recipe import Recipe


class Inputs(NamedTuple):
    facts: Facts
    recipe: Recipe
    flags: frozenset[Flag]  # in place of the trace's own
    windows: Mapping[str, Window]  # those that a person has set, by gas
