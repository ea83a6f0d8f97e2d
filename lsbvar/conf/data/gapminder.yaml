# The table that ships with lsbvar, with the options that read it.
path: ${lsbvar.example:gapminder}
id: country
time: year
responses: [lifeExp, logGdpPercap]
baseline: [continent]
trend: sqrt
