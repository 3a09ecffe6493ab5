"""Where to drill next, and how precise a campaign would make the estimate."""
