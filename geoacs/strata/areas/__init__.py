"""Small-area estimation: a figure with limits for every district of the frame, sampled or not."""
