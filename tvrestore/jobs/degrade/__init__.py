"""Make test inputs."""
