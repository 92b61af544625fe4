"""A program as mathematics: MathML for the report, LaTeX for a paper, and SymPy."""
