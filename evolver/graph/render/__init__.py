"""A graph as text for people, prompts and other languages."""
