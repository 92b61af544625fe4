"""All that runs inside the sandbox, and nothing else. It imports no other part of evolver."""
