"""The saved form of a task and a result, and the checks of what a certificate proves."""
