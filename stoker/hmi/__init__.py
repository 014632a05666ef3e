"""What the operator's page shows. `adapters.web` serves it."""
