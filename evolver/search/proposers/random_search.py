from evolver.search.proposers.generations import RandomProposer

__all__ = ["RandomProposer"]
