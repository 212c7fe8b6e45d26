"""Pictures of a result and of its fit. Matplotlib is imported only when one is drawn."""
