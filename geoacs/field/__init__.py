"""What goes to the field and comes back: the survey file."""
