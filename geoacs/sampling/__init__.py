"""What all surveys share: draws, allocation, a stored design and weights."""
