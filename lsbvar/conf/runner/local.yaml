# One thread for each chain, in this process.
name: local
