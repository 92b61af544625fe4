"""Fills the kernel's cache before the tests start."""

from evolver.scoring.kernel_cache import compiled_kernel
from evolver.scoring.scorers import open_sandbox

if __name__ == "__main__":
    with open_sandbox("auto") as box:
        compiled_kernel(box)
        if box.backend != "docker":
            print("No Docker engine answers, so the Docker cases will be skipped.")
