"""Times, dates and visit labels, and the schedule that they make."""
