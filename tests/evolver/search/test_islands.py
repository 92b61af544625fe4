import math
from dataclasses import replace

import numpy as np
import pytest

from evolver.core.graph import Node
from evolver.search.islands import Island, plan_restart
from evolver.search.migration import Migration, leaders_of
from evolver.search.protocol import Turn
from tests.support.runs import bred


def test_an_island_keeps_its_best_whatever_the_order_of_arrival():
    programs = [bred(n, n // 2) for n in range(9)]
    forwards, backwards = Island(0, 3, programs), Island(0, 3, reversed(programs))
    assert forwards.programs == backwards.programs
    assert [program.loss for program in forwards.programs] == [0, 0, 1]


def test_inactive_nodes_drift_without_crowding_the_island():
    old = bred(1, 1.0)
    graph = replace(old.graph, nodes=(*old.graph.nodes, Node("add", (0, 1), ())))
    new = replace(old, key=graph.key, graph=graph)
    assert Island(0, 5, [old, new]).programs == (new,)


def test_parents_are_drawn_by_softmax_even_at_huge_losses():
    island = Island(0, 3, [bred(1, 1000.0), bred(2, 1000.2), bred(3, 1e308)])
    drawn = [program.loss for program in island.sample(np.random.default_rng(0), 5000, 0.2)]
    assert drawn.count(1000.2) / drawn.count(1000.0) == pytest.approx(1 / math.e, rel=0.1)
    assert 1e308 not in drawn


def test_an_empty_island_gives_no_parents():
    assert Island(0, 3).sample(np.random.default_rng(0), 2, 0.2) == []


def test_the_weaker_half_restarts_from_the_best_program():
    islands = [Island(n, 5, [bred(n, loss), bred(9, 9.0)]) for n, loss in enumerate([3, 1, 2])]
    islands.append(Island(3, 5))
    migration = Migration((), *plan_restart(islands))
    islands[3].add([bred(7, 0.5), bred(8, 1.5)])  # found while the migration was on its way
    for island in islands:
        migration.reach(island)
    losses = [[program.loss for program in island.programs] for island in islands]
    assert losses == [[1], [1, 9], [2, 9], [0.5, 1]]


def test_the_leaders_are_the_front_of_all_islands_and_the_best_of_each():
    sizes_and_losses = [[(5, 1.0), (6, 2.0), (1, 8.0)], [(7, 3.0), (3, 4.0), (3, 5.0)], []]
    islands = [
        Island(index, 5, [bred(loss, loss, size=size) for size, loss in members])
        for index, members in enumerate(sizes_and_losses)
    ]
    assert [program.loss for program in leaders_of(islands)] == [1, 3, 4, 8]


def test_each_seed_iteration_proposer_and_island_has_its_own_repeatable_stream():
    def draw(seed, iteration, proposer, island):
        return Turn(iteration, seed, proposer).rng(island).random()

    cases = [(0, 0, "a", 0), (1, 0, "a", 0), (0, 1, "a", 0), (0, 0, "b", 0), (0, 0, "a", 1)]
    assert len({draw(*case) for case in cases * 2}) == len(cases)


def test_a_full_island_keeps_the_smaller_graphs_of_its_front():
    programs = [
        bred(1, 1.0, size=5),
        bred(2, 2.0, size=6),
        bred(3, 3.0, size=2),
        bred(4, 4.0, size=2),
    ]
    assert [one.size for one in Island(0, 1, programs, keeps_front=True).programs] == [5, 2]
    assert [one.size for one in Island(0, 1, programs).programs] == [5]
