"""Prompts, their audit, the models that answer them and the programs in their replies."""
