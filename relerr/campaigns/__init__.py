"""A campaign that can be judged: its plan, and the review of what it earned."""
