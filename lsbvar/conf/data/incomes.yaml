# Income per head from the Gapminder table, for structure=growth. The continent only steers membership.
path: ${lsbvar.example:gapminder}
id: country
time: year
responses: ["log10(gdpPercap)"]
membership: [continent]
