"""The tests. docs/architecture.md says what lies where, and which target runs it."""
