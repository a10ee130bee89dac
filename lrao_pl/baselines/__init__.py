"""Classical detectors behind the interface of the learned one."""
