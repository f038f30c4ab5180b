"""MOCSOP, a competitive swarm optimizer with probabilistic criteria for many-objective problems, in PyTorch."""
