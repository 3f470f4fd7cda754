"""Every measured figure in the docs comes from here. docs/benchmarks.md has the commands."""
