"""What every layer uses: errors, checks of options, size caps, results and parallel work."""
