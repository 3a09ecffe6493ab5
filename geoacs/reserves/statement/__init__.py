"""What a resource statement holds beside the deposit's own figures: panels, classes and cut-offs."""
