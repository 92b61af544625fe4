"""Program tasks: a whole program to improve, and an evaluator that scores it."""
