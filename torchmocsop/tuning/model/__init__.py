"""The surrogate model, and the proposals made with it."""
