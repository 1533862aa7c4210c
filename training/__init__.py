"""Train the network that gives the default method its anatomy. See docs/methods/network.md."""
