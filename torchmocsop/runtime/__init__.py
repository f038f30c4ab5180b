"""The loop around the search: settings, progress, budgets, signals and resources."""
