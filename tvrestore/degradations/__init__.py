"""What turns a scene into the data: f = A(u) + noise. Each kind of damage is one file, with a `Degradation`."""
