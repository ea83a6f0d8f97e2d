# @package _global_
# The table that ships with lsbvar, with the options that read it.
data: ${lsbvar.example:gapminder}
