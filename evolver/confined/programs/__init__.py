"""Program tasks inside the sandbox: the evaluator in one process, the program in another."""
