"""Environmental selection: directions, normalisation, association and niching."""
