"""The ways of making candidates, and the allocation of a batch among them."""
