"""The commands: arguments, then frozen settings, then checks, then the run."""
