"""The mathematics of MOCSOP (He et al., 2022), on tensors with a leading run dimension. Everything is minimised."""
