"""The initial sample of an estimate: named, marked or drawn, and checked against its stopping rule."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from geoacs.acs.growth.designs import Design
from geoacs.acs.growth.networks import Networks
from geoacs.acs.growth.sequence import Progress, needed_draws
from geoacs.acs.scheme import Scheme
from geoacs.core.arrays import FloatArray, IntArray
from geoacs.core.checks import as_list, seed_or_fresh
from geoacs.core.errors import GeoacsError, counted
from geoacs.sampling.initial_draws import Draws
from geoacs.sampling.stopping import StoppingRule


class InitialSample(NamedTuple):
    """A ``sample`` of units or of primary units. It has a ``seed`` if it was drawn here."""

    draws: Draws
    sample: IntArray
    rule: StoppingRule | None
    seed: int | None

    @property
    def units(self) -> IntArray:
        return self.draws.units_of(self.sample)

    @classmethod
    def of(
        cls, scheme: Scheme, design: Design, tested: FloatArray, options: Mapping[str, Any]
    ) -> "InitialSample":
        """The sample that the options ask for. ``tested`` holds the numbers that the condition tests."""
        ids, column, n = options["initial"], options["initial_column"], options["n"]
        rule, initial = scheme.stopping_rule(n, options), scheme.initial_design
        ways = sum(way is not None for way in (ids, column))
        if ways > 1 or (rule is None and ways + (n is not None) != 1):
            raise GeoacsError(
                "Give the initial sample in exactly one way: its ids (--initial), a column that marks it "
                "(--initial-column), or a number of units to draw (--n)."
            )
        if ways:
            units = scheme.initial_units(as_list(ids)) if column is None else scheme.marked_units(column)
            return cls(*initial.of_sample(units), rule, None)
        if scheme.is_partial:
            raise GeoacsError(
                f"{scheme.source} holds only some of the units (--population-size), so no sample can be drawn "
                "from it. Say which plots were the initial ones, with --initial or --initial-column."
            )
        draws, seed = initial.of_size(n), seed_or_fresh(options["seed"])
        rng = np.random.default_rng(seed)
        if rule is None:
            return cls(draws, draws.draw(rng, 1)[0], None, seed)
        sample = needed_draws(rule, draws, design, rng.permutation(draws.choices), tested, scheme.known)
        return cls(initial.of_size(len(sample)), sample, rule, seed)

    def check(self, networks: Networks, source: str) -> None:
        """Refuse a sample that its stopping rule could not have given."""
        if (rule := self.rule) is None:
            return
        progress, n = Progress(rule, self.draws, networks), len(self.sample)
        found, visited = progress.totals(self.sample)
        if n == self.draws.choices and self.seed is not None:
            rule.require_networks(found, source)
        if n < rule.minimum:
            fault = f"it would have made at least {rule.minimum:,} draws (--n)"
        elif n < self.draws.choices and not rule.is_met(np.array(found), np.array(visited)):
            fault = "it would have drawn more"
        elif not progress.could_be_last(self.sample[None], np.ones((1, n), dtype=bool)).any():
            fault = "in any order of the draws, it would have stopped sooner"
        else:
            return
        raise GeoacsError(
            f"{source}: the rule to draw {rule} cannot have given this initial sample: {fault}. The sample has "
            f"{counted(n, 'draw')}, hits {counted(found, 'network')} and visits {counted(visited, 'unit')}. "
            f"Check the initial units, --n and {rule.flags}."
        )
