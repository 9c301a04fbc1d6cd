"""ONNX models, read and written.

An imported network computes what its file says, or it can only be timed and says why. `importer` walks the
nodes. Each tensor is a `Constant`, or a `Feature`: a step of the `Draft`, seen through a `Layout`. The
`operators` add steps. What the accelerator cannot compute exactly gets a stand-in, with its reason.
`finish` drops the steps that nothing reads, folds scales into weights, and builds the network.
"""
