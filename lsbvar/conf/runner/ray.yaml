# One Ray actor for each chain. With no address, a private Ray starts on loopback.
name: ray
address: null
