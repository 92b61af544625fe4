"""Shows what a model was told, and that its prompts gave nothing away."""
