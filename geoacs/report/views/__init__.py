"""One module for each kind of result, named after its command, with the `View` of it as ``VIEW``."""
