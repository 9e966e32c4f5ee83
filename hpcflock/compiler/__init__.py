"""From Python functions and rules to machine code. docs/architecture.md shows how a kernel is written."""
