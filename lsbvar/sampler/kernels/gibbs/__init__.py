"""The Gibbs steps of the paper's regression."""
