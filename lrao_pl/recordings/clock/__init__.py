"""When the samples were taken. `decide` holds the rules, and the other modules fit or convert."""
