# Your own table: give at least these four.
path: null
id: null
time: null
responses: null
