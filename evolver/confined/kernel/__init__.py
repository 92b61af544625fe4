"""The compiled path: breeds and scores graphs inside the sandbox, trajectories in SIMD lanes."""
