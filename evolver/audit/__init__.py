"""Shows that a model's prompts gave nothing away, and whether it recalled the answer anyway."""
