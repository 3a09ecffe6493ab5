"""What goes to the field and comes back: survey and plan files, and lists for a crew."""
