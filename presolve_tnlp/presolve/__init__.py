"""From a problem to a plan: the rules, the workspace that they reduce, certificates and reuse."""
