"""All the stages fitted in turn, by the default method or the paper's."""
