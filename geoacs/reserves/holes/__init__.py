"""From the user's tables to holes with measurements, on a piece of ground."""
