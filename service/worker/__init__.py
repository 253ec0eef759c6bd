"""Runs jobs: DBOS hands out the tasks, and child processes do the arithmetic."""
