"""What was read, in words."""


def describe(panel):
    return repr(panel)
