"""The running daemon: devices, outputs on leases, lines and the control socket."""
