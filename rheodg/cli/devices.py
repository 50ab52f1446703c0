def devices() -> None:
    """List the OpenCL devices, one of which solver.device can name."""
    from rheodg.runtime.discretization.devices import list_devices

    print("\n".join(map(str, list_devices())))
