"""What stands between a user and the search: input checks, evaluation, bookkeeping, files and signals. Private."""
