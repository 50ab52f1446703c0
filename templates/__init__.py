"""The hand-written C and OpenCL that generated kernels build on."""
