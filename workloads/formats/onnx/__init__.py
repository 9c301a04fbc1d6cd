"""ONNX models, read and written.

An imported network computes what its file says, or it can only be timed and says why. `importer` walks the
nodes. Each tensor is a `Constant`, or a `Feature`: a step of the `Draft`, seen through a `Layout`. The
`operators` add steps. What the accelerator cannot compute exactly gets a stand-in, with its reason.
`folding` drops the steps that nothing reads and folds scales into weights, and `finish` builds the network.
"""
